//! Which tier a keyspace's records belong on.

/// Where a keyspace's records are kept. See [`Keyspace::set_placement`](crate::Keyspace::set_placement).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Placement {
    /// Each record by its own heat.
    #[default]
    Automatic = 0,
    /// Always on the fast tier, and [covered](crate::Keyspace::is_covered). Such keyspaces may take half of it between them; a put beyond that
    /// fails with [`Error::Full`](crate::Error::Full).
    Fast = 1,
    /// On the slow tier, within about a second of being written, and never promoted.
    Slow = 2,
}
