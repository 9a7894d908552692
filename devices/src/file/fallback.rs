//! Which I/O path a device is on, and why.

use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use super::FileOptions;
use super::geometry::Geometry;
use crate::device::{DeviceInfo, IoPath};

/// Something that the platform may refuse. The value is its bit in an index into [`PATHS`].
#[derive(Clone, Copy)]
pub(super) enum Feature {
    Uring = 1,
    Direct = 2,
}

/// The path that remains, by the set of features that are off.
const PATHS: [IoPath; 4] =
    [IoPath::UringDirect, IoPath::PreadDirect, IoPath::UringBuffered, IoPath::PreadBuffered];

/// A device's [`DeviceInfo`] as features are turned off. None is ever turned back on.
#[derive(Debug)]
pub(super) struct Fallbacks {
    requested: DeviceInfo,
    /// Callers borrow the info, so a fallback adds a version and leaves the old one in place.
    versions: [OnceLock<DeviceInfo>; 4],
    off: AtomicUsize,
    recording: Mutex<()>,
}

impl Fallbacks {
    pub(super) fn new(path: &Path, geometry: &Geometry, options: &FileOptions) -> Self {
        let bit = |feature, wanted| if wanted { 0 } else { feature as usize };
        let off = bit(Feature::Uring, options.uring) | bit(Feature::Direct, options.direct);
        let requested = DeviceInfo {
            path: path.to_owned(),
            alignment: geometry.alignment,
            sector: geometry.sector,
            fixed_size: geometry.fixed_size,
            io_path: PATHS[off],
            fallback_reason: None,
        };
        Self { requested, versions: Default::default(), off: off.into(), recording: Mutex::new(()) }
    }

    pub(super) fn info(&self) -> &DeviceInfo {
        self.versions[self.off.load(Ordering::Acquire)].get().unwrap_or(&self.requested)
    }

    pub(super) fn uses(&self, feature: Feature) -> bool {
        self.off.load(Ordering::Acquire) & feature as usize == 0
    }

    /// Notes that `feature` was refused. Only the first reason for each feature is kept.
    pub(super) fn record(&self, feature: Feature, reason: impl FnOnce() -> String) {
        let _recording = self.recording.lock();
        if !self.uses(feature) {
            return;
        }
        let off = self.off.load(Ordering::Acquire) | feature as usize;
        let mut info = self.info().clone();
        info.io_path = PATHS[off];
        info.fallback_reason = Some(match info.fallback_reason {
            Some(earlier) => format!("{earlier}; {}", reason()),
            None => reason(),
        });
        self.versions[off].get_or_init(|| info);
        self.off.store(off, Ordering::Release);
    }
}
