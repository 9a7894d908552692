//! The plain data of the public API: errors, settings and figures. Every layer may use them.

mod cold_codec;
mod error;
mod estimate;
mod placement;
mod policy;
mod stats;
mod tier;
mod try_get;

pub use cold_codec::ColdCodec;
pub use error::{Error, FullCause, Result, TierProblem};
pub use estimate::Estimate;
pub use placement::Placement;
pub use policy::{Hhdi, Ltu, Policy, Siberia, Watermarks};
pub use stats::{
    FastStats, IoPath, IoStats, MemoryStats, MigrationStats, ReadStats, SlowStats, Stats,
    WriteStats,
};
pub use tier::Tier;
pub use try_get::TryGet;

/// The length of the longest key, in bytes.
pub const MAX_KEY_LEN: usize = 65_535;
