//! What a store is opened with. `Options` is the public way to fill it in.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use thermocline_devices::{BucketSettings, Device};

use crate::device::OpenMode;
use crate::ids::Millis;
use crate::{ColdCodec, Policy, Watermarks};

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub(crate) fast: TierConfig,
    pub(crate) slow: TierConfig,
    pub(crate) memory: u64,
    pub(crate) policy: Policy,
    pub(crate) watermarks: Watermarks,
    pub(crate) cold_codec: ColdCodec,
    pub(crate) compression_threads: NonZeroUsize,
    pub(crate) mode: OpenMode,
    pub(crate) create: bool,
    pub(crate) take_over: bool,
    pub(crate) sync_writes: bool,
    pub(crate) require_direct_io: bool,
    pub(crate) files: FileSettings,
    pub(crate) clock: WallClock,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct TierConfig {
    pub(crate) path: Option<PathBuf>,
    pub(crate) capacity: Option<u64>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            fast: TierConfig::default(),
            slow: TierConfig::default(),
            memory: 256 << 20,
            policy: Policy::Adaptive,
            watermarks: Watermarks::SelfAdjusting,
            cold_codec: ColdCodec::Gzip,
            compression_threads: NonZeroUsize::MAX,
            mode: OpenMode::ReadWrite,
            create: true,
            take_over: false,
            sync_writes: false,
            require_direct_io: false,
            files: FileSettings::default(),
            clock: WallClock(Arc::new(SystemTime::now)),
        }
    }
}

impl Config {
    pub(crate) fn may_write(&self) -> bool {
        self.mode == OpenMode::ReadWrite
    }

    pub(crate) fn may_create(&self) -> bool {
        self.create && self.may_write()
    }
}

#[derive(Clone)]
pub(crate) struct WallClock(pub(crate) Arc<dyn Fn() -> SystemTime + Send + Sync>);

impl WallClock {
    pub(crate) fn read(&self) -> Millis {
        Millis::of(self.0())
    }
}

impl std::fmt::Debug for WallClock {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("WallClock")
    }
}

/// How the tiers are opened.
#[derive(Clone, Debug)]
pub(crate) struct FileSettings {
    pub(crate) uring: bool,
    pub(crate) direct: bool,
    pub(crate) bucket: BucketSettings,
    pub(crate) wrap_slow: Option<Wrapper>,
}

impl Default for FileSettings {
    fn default() -> Self {
        Self { uring: true, direct: true, bucket: BucketSettings::default(), wrap_slow: None }
    }
}

#[derive(Clone)]
pub(crate) struct Wrapper(pub(crate) Arc<Wrap>);

type Wrap = dyn Fn(Arc<dyn Device>) -> Arc<dyn Device> + Send + Sync;

impl std::fmt::Debug for Wrapper {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Wrapper")
    }
}
