//! Numbers that must not be mistaken for one another.

use std::ops::{Add, Sub};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

macro_rules! numbers {
    ($($(#[$doc:meta])* $name:ident($inner:ty);)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(pub(crate) $inner);
    )*};
}

numbers! {
    /// Drawn at random when a store is created, and written on both of its tiers.
    StoreId(u128);
    /// The place of a commit in the order of all commits. The first is 1.
    Seq(u64);
    /// Wall-clock time, in milliseconds since the Unix epoch.
    Millis(u64);
    /// A byte's place on a device.
    Offset(u64);
    /// A byte's place in the log written since the store was opened.
    LogPosition(u64);
    /// A fixed-size piece of the fast tier.
    SegmentId(u32);
    /// One use of a segment. No two uses share a generation.
    Generation(u64);
    /// A record's rank in its segment.
    Ordinal(u32);
    /// A record's cell in the heat side table.
    Slot(u32);
    /// A key's rank in its extent.
    RowNumber(u32);
    /// An extent of either tier.
    ExtentId(u64);
    /// A run of either tier.
    RunId(u64);
    /// A migration. Later ones are greater.
    MigrationId(u64);
    /// A state of a tier's runs. Later ones are greater.
    RunsCommit(u64);
}

macro_rules! byte_arithmetic {
    ($($name:ident),*) => {$(
        // Saturating, so that a number from damaged data gives a failed read and not a panic.
        impl Add<u64> for $name {
            type Output = Self;
            fn add(self, bytes: u64) -> Self {
                Self(self.0.saturating_add(bytes))
            }
        }

        impl Sub for $name {
            type Output = u64;
            fn sub(self, earlier: Self) -> u64 {
                self.0.saturating_sub(earlier.0)
            }
        }
    )*};
}

byte_arithmetic!(Offset, LogPosition);

impl Seq {
    /// Later than every commit.
    pub(crate) const LATEST: Self = Self(u64::MAX);

    /// Beyond the reach of any store: a million commits a second take 36,000 years to get here.
    pub(crate) const LIMIT: Self = Self(1 << 60);

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl Millis {
    /// Rounded down, and no earlier than the epoch.
    pub(crate) fn of(time: SystemTime) -> Self {
        let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Self(since_epoch.as_millis().try_into().unwrap_or(u64::MAX))
    }

    pub(crate) fn time(self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.0)
    }
}

/// Hands out generations and other ids: ascending, and never repeated in a store's life.
#[derive(Debug)]
pub(crate) struct IdSource(AtomicU64);

impl IdSource {
    const EPOCH: u64 = 1 << 32;

    /// Starts a new epoch, far beyond any id that was drawn after `recorded` and lost in a crash.
    pub(crate) fn after(recorded: u64) -> Self {
        Self(AtomicU64::new((recorded / Self::EPOCH + 2).saturating_mul(Self::EPOCH)))
    }

    /// Moves on to a place in the epoch that `random` picks.
    pub(crate) fn scatter(&self, random: u64) {
        self.0.fetch_add(random % (Self::EPOCH / 2), Ordering::Relaxed);
    }

    pub(crate) fn draw(&self) -> u64 {
        self.0.fetch_add(1, Ordering::Relaxed)
    }
}
