//! What a store reports about itself. Counts start at zero when it is opened.

use std::fmt;

use thermocline_devices::{self as devices, DeviceInfo};

/// A store's figures at one moment, from [`Db::stats`](crate::Db::stats). With the `serde`
/// feature they can be serialized.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Stats {
    /// Where point reads were answered.
    pub reads: ReadStats,
    /// What callers wrote.
    pub writes: WriteStats,
    /// The fast tier.
    pub fast: FastStats,
    /// The slow tier.
    pub slow: SlowStats,
    /// What the background work has done.
    pub migration: MigrationStats,
    /// How the memory budget is spent.
    pub memory: MemoryStats,
}

/// Where point reads were answered. Each key of a `get` or `multi_get` counts in exactly one of
/// `cache`, `fast`, `slow` and `filtered`.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct ReadStats {
    /// Answered by the record cache.
    pub cache: u64,
    /// Answered by the fast tier.
    pub fast: u64,
    /// Needed a block of the slow tier, cached or not, whether or not the key was there.
    pub slow: u64,
    /// Absent keys that needed no slow-tier read.
    pub filtered: u64,
    /// Slow-tier reads that the access filters saved: one for each run that a filter ruled out.
    pub saved_by_filters: u64,
    /// Slow-tier reads that a filter allowed and that did not find their key.
    pub false_positives: u64,
    /// The part of `fast` that a fast run answered.
    pub fast_runs: u64,
    /// The part of `fast` and `slow` whose block was in the block cache.
    pub block_cache: u64,
}

/// What callers wrote.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct WriteStats {
    /// Puts, deletes and batches.
    pub commits: u64,
    /// Their size in the log, after compression.
    pub stored_bytes: u64,
    /// Times that a writer was slowed or held back because migration lagged.
    pub stalls: u64,
}

/// The state of the fast tier.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct FastStats {
    /// The most bytes that the tier may occupy.
    pub capacity: u64,
    /// The bytes that it occupies now, free segments included.
    pub size_bytes: u64,
    /// The bytes of the records that are still needed.
    pub live_bytes: u64,
    /// The bytes of saved heat and of copies of the access filters. They count toward the watermarks.
    pub bookkeeping_bytes: u64,
    /// The live bytes at which migration starts.
    pub high_watermark: u64,
    /// The live bytes at which migration stops.
    pub low_watermark: u64,
    /// Keys on the tier, deleted ones included until their tombstones leave. One that is in several
    /// fast runs, or in one and in the log, counts for each until they are merged.
    pub records: u64,
    /// Sorted runs.
    pub runs: u64,
    /// The part of `records` that is in them.
    pub run_records: u64,
    /// The part of `live_bytes` that they occupy.
    pub run_bytes: u64,
    /// Key ranges that are covered: a scan in them reads nothing from the slow tier.
    pub covered_ranges: u64,
    /// An estimate of the keys and values in them, before compression.
    pub covered_bytes: u64,
    /// Requests to the device.
    pub io: IoStats,
    /// The failure that stops all writes until the store is reopened, if there was one.
    pub error: Option<String>,
}

/// The state of the slow tier.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct SlowStats {
    /// The most bytes that the tier may occupy, if it has a limit.
    pub capacity: Option<u64>,
    /// The bytes that runs occupy.
    pub used_bytes: u64,
    /// The part of `used_bytes` written as Snappy.
    pub snappy_bytes: u64,
    /// The part of `used_bytes` written as GZIP.
    pub gzip_bytes: u64,
    /// The part of `used_bytes` written as Zstandard.
    pub zstd_bytes: u64,
    /// Records in runs, counting versions and tombstones that a merge has yet to drop.
    pub records: u64,
    /// Sorted runs.
    pub runs: u64,
    /// Requests to the device.
    pub io: IoStats,
    /// The failure that is holding up migration or merging, if there is one. It names its tier: an
    /// unreadable fast run holds them up too.
    pub error: Option<String>,
}

/// Requests to one tier's device, background work included.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct IoStats {
    /// How requests reach the device.
    pub path: IoPath,
    /// Why that is not io_uring with O_DIRECT.
    pub fallback_reason: Option<String>,
    /// Read requests.
    pub reads: u64,
    /// Bytes read.
    pub read_bytes: u64,
    /// Write requests.
    pub writes: u64,
    /// Bytes written.
    pub written_bytes: u64,
    /// Flushes of the device's cache.
    pub syncs: u64,
}

/// How requests reach a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum IoPath {
    /// io_uring with O_DIRECT.
    #[default]
    UringDirect,
    /// io_uring through the page cache.
    UringBuffered,
    /// `pread` and `pwrite` with O_DIRECT.
    PreadDirect,
    /// `pread` and `pwrite` through the page cache.
    PreadBuffered,
    /// Requests to an object store. A read is a GET and a write is a PUT.
    S3,
    /// Memory that stands in for a disk, in the project's own tests.
    #[doc(hidden)]
    Simulated,
}

impl IoPath {
    pub(crate) fn of(device: &DeviceInfo) -> Self {
        match device.io_path {
            devices::IoPath::UringDirect => Self::UringDirect,
            devices::IoPath::UringBuffered => Self::UringBuffered,
            devices::IoPath::PreadDirect => Self::PreadDirect,
            devices::IoPath::PreadBuffered => Self::PreadBuffered,
            devices::IoPath::Simulated => Self::Simulated,
        }
    }
}

impl fmt::Display for IoPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::UringDirect => "io_uring, O_DIRECT",
            Self::UringBuffered => "io_uring, page cache",
            Self::PreadDirect => "pread, O_DIRECT",
            Self::PreadBuffered => "pread, page cache",
            Self::S3 => "S3",
            Self::Simulated => "simulated",
        })
    }
}

/// What the background work has done.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct MigrationStats {
    /// Batches of cold records that have left the fast tier.
    pub passes: u64,
    /// Rounds of cleaning, which turn dead records' space into free segments.
    pub cleanings: u64,
    /// Records written to the slow tier.
    pub demoted: u64,
    /// Promoted records that cooled unchanged, and so left without a slow-tier write.
    pub evicted: u64,
    /// Records copied from the slow tier to the fast one.
    pub promoted: u64,
    /// Key ranges that have become covered.
    pub ranges_covered: u64,
    /// Key ranges that have stopped being covered.
    pub ranges_uncovered: u64,
    /// Bytes of hot records that cleaning wrote again.
    pub survivor_bytes: u64,
    /// Finished merges of two or more slow runs.
    pub merges: u64,
    /// Runs rewritten from Snappy to GZIP, in a merge or alone.
    pub recompressions: u64,
    /// Fast runs written from the log.
    pub spills: u64,
    /// The records that went into them.
    pub spilled: u64,
    /// Finished merges of fast runs. Those that are part of a demotion do not count.
    pub fast_merges: u64,
}

/// How the memory budget is spent, in bytes.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct MemoryStats {
    /// The whole budget.
    pub budget: u64,
    /// The log's index.
    pub index: u64,
    /// The heat side table, and the table of covered ranges.
    pub heat: u64,
    /// The access filters and block indexes of both tiers' runs.
    pub filters: u64,
    /// The record cache.
    pub cache: u64,
    /// The block cache, and the segments of the log that are held in memory.
    pub block_cache: u64,
    /// Set aside for staging, migration and merging.
    pub buffers: u64,
}
