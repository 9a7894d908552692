//! How to open a store.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use crate::base::Access;
use crate::store::{FileSettings, Running, WallClock, open_directory};
use crate::{Db, Policy, Result, Watermarks};

/// Where a store's tiers are, how large they may grow, and how much memory it may use.
///
/// ```
/// # let root = tempfile::tempdir()?;
/// # let (ssd, hdd, data) = (root.path(), root.path(), root.path().join("data"));
/// let db = thermocline::Options::new()
///     .fast_tier(ssd.join("app.fast"), 8 << 30)
///     .slow_tier(hdd.join("app.slow"), 500 << 30)
///     .memory(256 << 20)
///     .open(&data)?;
/// drop(db);
///
/// // The directory remembers the tiers and their capacities.
/// let db = thermocline::Db::open(&data)?;
/// assert_eq!(db.stats().fast.capacity, 8 << 30);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) fast: TierOptions,
    pub(crate) slow: TierOptions,
    pub(crate) memory: u64,
    pub(crate) policy: Policy,
    pub(crate) watermarks: Watermarks,
    pub(crate) access: Access,
    pub(crate) create: bool,
    pub(crate) sync_writes: bool,
    pub(crate) require_direct_io: bool,
    pub(crate) files: FileSettings,
    pub(crate) clock: WallClock,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct TierOptions {
    pub(crate) path: Option<PathBuf>,
    pub(crate) capacity: Option<u64>,
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// Both tiers inside the store's directory, a fast tier of up to 1 GiB, a slow tier without a
    /// limit, and 256 MiB of memory. Files grow as they are needed.
    pub fn new() -> Self {
        Self {
            fast: TierOptions::default(),
            slow: TierOptions::default(),
            memory: 256 << 20,
            policy: Policy::Adaptive,
            watermarks: Watermarks::SelfAdjusting,
            access: Access::ReadWrite,
            create: true,
            sync_writes: false,
            require_direct_io: false,
            files: FileSettings::default(),
            clock: WallClock(Arc::new(SystemTime::now)),
        }
    }

    /// Puts the fast tier in a file or on a raw block device, and lets it take `capacity` bytes.
    /// For a new store, the file must be new or empty, and the device's first MiB zero.
    pub fn fast_tier(mut self, path: impl AsRef<Path>, capacity: u64) -> Self {
        self.fast.path = Some(path.as_ref().into());
        self.fast_capacity(capacity)
    }

    /// The same as [`fast_tier`](Self::fast_tier), for the slow tier. With the `s3` feature, `path`
    /// may also be `s3://bucket/prefix`. For a new store, nothing may be under that prefix.
    pub fn slow_tier(mut self, path: impl AsRef<Path>, capacity: u64) -> Self {
        self.slow.path = Some(path.as_ref().into());
        self.slow_capacity(capacity)
    }

    /// Gives one of the `AWS_` variables a value for this store alone, in place of the
    /// environment's. The store does not remember it, and `Debug` does not show it.
    ///
    /// ```no_run
    /// # let (key, secret) = ("", "");
    /// let db = thermocline::Options::new()
    ///     .slow_tier("s3://cold/app", u64::MAX)
    ///     .s3_setting("AWS_ENDPOINT_URL", "http://127.0.0.1:9000")
    ///     .s3_setting("AWS_ACCESS_KEY_ID", key)
    ///     .s3_setting("AWS_SECRET_ACCESS_KEY", secret)
    ///     .open("data")?;
    /// # Ok::<(), thermocline::Error>(())
    /// ```
    #[cfg(feature = "s3")]
    pub fn s3_setting(mut self, name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        self.files.bucket.set(name.as_ref(), value.as_ref());
        self
    }

    /// The most bytes that the fast tier may take, 1 MiB or more. The store remembers it. Reopening
    /// may change it, but not to less than the tier has grown to, or to more than 262,144 of the
    /// segments that it was created with: 256 GiB with the defaults.
    pub fn fast_capacity(mut self, bytes: u64) -> Self {
        self.fast.capacity = Some(bytes);
        self
    }

    /// The same as [`fast_capacity`](Self::fast_capacity), for the slow tier, which can be raised to
    /// any size. `u64::MAX` is no limit, or all of a raw device.
    pub fn slow_capacity(mut self, bytes: u64) -> Self {
        self.slow.capacity = Some(bytes);
        self
    }

    /// One budget for the index, heat, filters, cache and buffers. It must be 1 MiB or more, and hold
    /// 16 of the fast tier's segments. That is 16 MiB at most for a tier of up to 128 GiB, and at
    /// most 1/4,096 of a larger one.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.memory = bytes;
        self
    }

    /// How to tell hot from cold. The store does not remember it.
    pub fn policy(mut self, policy: impl Into<Policy>) -> Self {
        self.policy = policy.into();
        self
    }

    /// When migration starts and stops. The store does not remember them.
    pub fn watermarks(mut self, watermarks: Watermarks) -> Self {
        self.watermarks = watermarks;
        self
    }

    /// Whether to create the store if there is none. On by default.
    pub fn create(mut self, create: bool) -> Self {
        self.create = create;
        self
    }

    /// Whether to open the store without writing to it, even to recover it. Writes then fail with
    /// [`Error::ReadOnly`](crate::Error::ReadOnly), and nothing is promoted. Many may open a store
    /// this way at once, but not while it is open for writing.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.access = if read_only { Access::ReadOnly } else { Access::ReadWrite };
        self
    }

    /// Whether every write survives power loss before it returns. Concurrent writes share a sync.
    pub fn sync_writes(mut self, sync: bool) -> Self {
        self.sync_writes = sync;
        self
    }

    /// Whether to fail, instead of falling back, where io_uring or O_DIRECT is refused.
    pub fn require_direct_io(mut self, require: bool) -> Self {
        self.require_direct_io = require;
        self
    }

    /// Replaces the wall clock by which records expire, for tests. It must not call the store.
    /// While the store is open, a step back of up to five minutes makes its time stand still until
    /// the clock has caught up. A longer one is taken for a correction, and followed.
    pub fn clock(mut self, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        self.clock = WallClock(Arc::new(clock));
        self
    }

    pub(crate) fn may_write(&self) -> bool {
        self.access == Access::ReadWrite
    }

    pub(crate) fn may_create(&self) -> bool {
        self.create && self.may_write()
    }

    /// Opens the store in `directory`, recovering it if it was not closed.
    pub fn open(&self, directory: impl AsRef<Path>) -> Result<Db> {
        let directory = directory.as_ref();
        let media = open_directory(directory, self)?;
        Running::start(directory, media, self).map(Db::new)
    }
}
