//! Every trait that a type implements, the automatic ones included.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::iter::FusedIterator;
use std::ops::{
    Bound, Deref, Range, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};
use std::panic::{RefUnwindSafe, UnwindSafe};

use thermocline::{
    Batch, Bytes, Db, Error, Estimate, FastStats, FullCause, Hhdi, Ingest, IoPath, IoStats, Iter,
    KeyBounds, Keys, Keyspace, Ltu, MemoryStats, MigrationStats, Options, Placement, Policy,
    Prefix, ReadStats, Result, Siberia, SlowStats, Snapshot, Stats, Tier, TierProblem, Transaction,
    TryGet, Watermarks, WriteStats,
};

macro_rules! implement {
    ($($kind:ty),+: $($bounds:tt)+) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            $(check::<$kind>();)+
        };
    };
}

implement!(Db, Keyspace, Snapshot, Options, Batch: Clone + Debug + Send + Sync + Unpin + 'static);
implement!(Transaction, Ingest, Iter, Keys, Error: Debug + Send + Sync + Unpin + 'static);
implement!(Options, Batch: Default);
implement!(Batch: UnwindSafe + RefUnwindSafe);
implement!(Db: Deref<Target = Keyspace>);
implement!(Iter: DoubleEndedIterator<Item = Result<(Bytes, Bytes)>> + FusedIterator);
implement!(Keys: DoubleEndedIterator<Item = Result<Bytes>> + FusedIterator);
implement!(Error: std::error::Error);

implement!(
    Estimate, FullCause, TierProblem, Tier, Placement, TryGet, Prefix<&'static str>, IoPath,
    Policy, Hhdi, Ltu, Siberia, Watermarks,
    Stats, ReadStats, WriteStats, FastStats, SlowStats, IoStats, MigrationStats, MemoryStats:
    Clone + Debug + PartialEq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static
);
implement!(Estimate, FullCause, TierProblem, Tier, Placement, Prefix<&str>, IoPath: Copy + Eq);
implement!(TryGet: Eq);
implement!(Policy, Hhdi, Ltu, Siberia, Watermarks, Estimate, Placement, IoPath: Copy + Default);
implement!(Stats, ReadStats, WriteStats, FastStats, SlowStats, IoStats, MigrationStats, MemoryStats: Default);
implement!(Tier, Placement: Hash);
implement!(FullCause, TierProblem, Tier, IoPath: Display);
implement!(Policy: From<Hhdi> + From<Ltu> + From<Siberia>);

fn bounds_of_any_key<K: AsRef<[u8]>>() {
    fn check<T: KeyBounds>() {}
    check::<Range<K>>();
    check::<RangeInclusive<K>>();
    check::<RangeFrom<K>>();
    check::<RangeTo<K>>();
    check::<RangeToInclusive<K>>();
    check::<(Bound<K>, Bound<K>)>();
    check::<RangeFull>();
    check::<Prefix<K>>();
}
