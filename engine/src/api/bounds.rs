//! Ways to say which keys.

use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use crate::keys::KeyRange;
use crate::keys::KeyspaceId;

/// A range of keys: `a..b`, `a..=b`, `a..`, `..b`, `..=b`, `..`, a pair of [`Bound`]s, or a [`Prefix`].
///
/// A range that ends before it starts has no keys.
pub trait KeyBounds: sealed::Sealed {}

/// The keys that start with these bytes.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let db = thermocline::Db::open(&directory)?;
/// db.put("session/1", "")?;
/// db.delete_range(thermocline::Prefix("session/"))?;
/// assert!(!db.contains_key("session/1")?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix<K>(pub K);

mod sealed {
    use std::ops::Bound;

    pub enum Bounds<'a> {
        Between(Bound<&'a [u8]>, Bound<&'a [u8]>),
        Prefix(&'a [u8]),
    }

    pub trait Sealed {
        fn shape(&self) -> Bounds<'_>;
    }
}

use sealed::{Bounds, Sealed};

pub(crate) fn key_range(keyspace: KeyspaceId, bounds: &impl KeyBounds) -> KeyRange {
    match bounds.shape() {
        Bounds::Between(start, end) => keyspace.range(start, end),
        Bounds::Prefix(prefix) => keyspace.prefix(prefix),
    }
}

macro_rules! ranges_of_keys {
    ($($range:ty),*) => {$(
        impl<K: AsRef<[u8]>> KeyBounds for $range {}

        impl<K: AsRef<[u8]>> Sealed for $range {
            fn shape(&self) -> Bounds<'_> {
                let (start, end): (Bound<&K>, Bound<&K>) = (self.start_bound(), self.end_bound());
                Bounds::Between(start.map(K::as_ref), end.map(K::as_ref))
            }
        }
    )*};
}

ranges_of_keys!(
    Range<K>,
    RangeInclusive<K>,
    RangeFrom<K>,
    RangeTo<K>,
    RangeToInclusive<K>,
    (Bound<K>, Bound<K>)
);

impl KeyBounds for RangeFull {}

impl Sealed for RangeFull {
    fn shape(&self) -> Bounds<'_> {
        Bounds::Prefix(&[])
    }
}

impl<K: AsRef<[u8]>> KeyBounds for Prefix<K> {}

impl<K: AsRef<[u8]>> Sealed for Prefix<K> {
    fn shape(&self) -> Bounds<'_> {
        Bounds::Prefix(self.0.as_ref())
    }
}
