//! How to open a store.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use crate::config::{Config, WallClock};
use crate::device::OpenMode;
use crate::store::{OpenStore, open_directory};
use crate::{ColdCodec, Db, Policy, Result, Watermarks};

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
pub struct Options(pub(crate) Config);

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// Both tiers inside the store's directory, a fast tier of up to 1 GiB, a slow tier without a
    /// limit, and 256 MiB of memory. Files grow as they are needed.
    pub fn new() -> Self {
        Self(Config::default())
    }

    /// Puts the fast tier in a file or on a raw block device, and lets it take `capacity` bytes.
    /// For a new store, the file must be new or empty, and the device's first MiB zero.
    pub fn fast_tier(mut self, path: impl AsRef<Path>, capacity: u64) -> Self {
        self.0.fast.path = Some(path.as_ref().into());
        self.fast_capacity(capacity)
    }

    /// The same as [`fast_tier`](Self::fast_tier), for the slow tier. With the `s3` feature, `path`
    /// may also be `s3://bucket/prefix`. For a new store, nothing may be under that prefix.
    pub fn slow_tier(mut self, path: impl AsRef<Path>, capacity: u64) -> Self {
        self.0.slow.path = Some(path.as_ref().into());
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
        self.0.files.bucket.set(name.as_ref(), value.as_ref());
        self
    }

    /// The most bytes that the fast tier may take, 1 MiB or more. The store remembers it. Reopening
    /// may change it, but not to less than the tier has grown to, or to more than 262,144 of the
    /// segments that it was created with: 256 GiB with the defaults.
    pub fn fast_capacity(mut self, bytes: u64) -> Self {
        self.0.fast.capacity = Some(bytes);
        self
    }

    /// The same as [`fast_capacity`](Self::fast_capacity), for the slow tier, which can be raised to
    /// any size. `u64::MAX` is no limit, or all of a raw device.
    pub fn slow_capacity(mut self, bytes: u64) -> Self {
        self.0.slow.capacity = Some(bytes);
        self
    }

    /// One budget for the index, heat, filters, cache and buffers. It must be 1 MiB or more, and hold
    /// 16 of the fast tier's segments. That is 16 MiB at most for a tier of up to 128 GiB, and at
    /// most 1/4,096 of a larger one.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.0.memory = bytes;
        self
    }

    /// How to tell hot from cold. The store does not remember it.
    pub fn policy(mut self, policy: impl Into<Policy>) -> Self {
        self.0.policy = policy.into();
        self
    }

    /// When migration starts and stops. The store does not remember them.
    pub fn watermarks(mut self, watermarks: Watermarks) -> Self {
        self.0.watermarks = watermarks;
        self
    }

    /// What runs on the slow tier are recompressed with, from this opening on. Those in the other
    /// codec stay readable, and change when they are next merged. The default is GZIP.
    ///
    /// A store that has any run in Zstandard opens only in a build with the `zstd` feature.
    pub fn cold_codec(mut self, codec: ColdCodec) -> Self {
        self.0.cold_codec = codec;
        self
    }

    /// The most threads that recompress one run, where 0 counts as 1. Those after the first start
    /// only while the machine has idle cores. By default only the memory budget limits them.
    pub fn compression_threads(mut self, most: usize) -> Self {
        self.0.compression_threads = NonZeroUsize::new(most).unwrap_or(NonZeroUsize::MIN);
        self
    }

    /// Whether to create the store if there is none. On by default.
    pub fn create(mut self, create: bool) -> Self {
        self.0.create = create;
        self
    }

    /// Whether to open the store without writing to it, even to recover it. Writes then fail with
    /// [`Error::ReadOnly`](crate::Error::ReadOnly), and nothing is promoted. Many may open a store
    /// this way at once, but not while it is open for writing.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.0.mode = if read_only { OpenMode::ReadOnly } else { OpenMode::ReadWrite };
        self
    }

    /// Whether to open the store although another directory has its tiers. Off by default.
    ///
    /// A copy of a directory that only links to a tier shares that tier with the original, and is
    /// refused with [`Error::SharedTier`](crate::Error::SharedTier). With this the copy becomes the
    /// store, and the original is refused from then on. Read-only, it changes nothing.
    ///
    /// ```
    /// # let root = tempfile::tempdir()?;
    /// # let [old, new, fast, slow] = ["old", "new", "f", "s"].map(|name| root.path().join(name));
    /// let options = thermocline::Options::new().fast_tier(fast, 8 << 20).slow_tier(slow, 1 << 30);
    /// options.open(&old)?.put("k", "v")?;
    /// assert!(options.open(&new).is_err());
    /// assert!(options.clone().take_over(true).open(&new)?.contains_key("k")?);
    /// assert!(options.open(&old).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn take_over(mut self, take_over: bool) -> Self {
        self.0.take_over = take_over;
        self
    }

    /// Whether every write survives power loss before it returns. Concurrent writes share a sync.
    pub fn sync_writes(mut self, sync: bool) -> Self {
        self.0.sync_writes = sync;
        self
    }

    /// Whether to fail, instead of falling back, where io_uring or O_DIRECT is refused.
    pub fn require_direct_io(mut self, require: bool) -> Self {
        self.0.require_direct_io = require;
        self
    }

    /// Replaces the wall clock by which records expire, for tests. It must not call the store.
    /// While the store is open, a step back of up to five minutes makes its time stand still until
    /// the clock has caught up. A longer one is taken for a correction, and followed.
    pub fn clock(mut self, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        self.0.clock = WallClock(Arc::new(clock));
        self
    }

    /// Opens the store in `directory`, recovering it if it was not closed.
    pub fn open(&self, directory: impl AsRef<Path>) -> Result<Db> {
        let directory = directory.as_ref();
        let devices = open_directory(directory, &self.0)?;
        OpenStore::start(directory, devices, &self.0).map(Db::new)
    }
}
