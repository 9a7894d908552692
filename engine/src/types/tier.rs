//! The two places where a record can be.

use std::fmt;

/// One of a store's two tiers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tier {
    /// The SSD, which holds hot records and everything newly written.
    Fast,
    /// The HDD, which holds cold records.
    Slow,
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fast => "fast tier",
            Self::Slow => "slow tier",
        })
    }
}
