//! An embedded key-value store that keeps hot records on an SSD and cold ones on an HDD.
//!
//! Every record is placed by its own heat. A hot read costs one SSD read at most, a cold read one
//! HDD read, and an absent key none. The HDD is written only in long sequential runs.
//!
//! ```
//! use thermocline::{Batch, Db, Tier};
//!
//! # let directory = tempfile::tempdir()?;
//! let db = Db::open(&directory)?;
//! db.put("user/1", "Ada")?;
//!
//! let mut batch = Batch::new();
//! batch.put("user/2", "Grace");
//! batch.delete("user/1");
//! db.write(batch)?;
//! db.sync()?;
//!
//! db.demote_all()?;
//! assert_eq!(db.tier_of("user/2")?, Some(Tier::Slow));
//! assert_eq!(db.get("user/2")?.as_deref(), Some(&b"Grace"[..]));
//! assert_eq!(db.prefix("user/").count(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A write that has returned survives a killed process, and after [`Db::sync`] it survives power
//! loss. Damage is reported as [`Error::Damaged`], and never served as data.
//!
//! | Cargo feature | Adds |
//! |---|---|
//! | `s3` | A [slow tier](Options::slow_tier) at `s3://bucket/prefix`. |
//! | `serde` | `Serialize` and `Deserialize` for [`Stats`]. |

#![cfg_attr(
    not(feature = "internals"),
    allow(unreachable_pub, dead_code, unused_imports, reason = "only that feature uses them")
)]

mod backup;
mod batch;
mod bounds;
mod db;
mod error;
mod estimate;
mod ingest;
mod iter;
mod keyspace;
mod options;
mod placement;
mod policy;
mod snapshot;
mod stats;
mod tier;
mod transaction;
mod try_get;

#[cfg(feature = "internals")]
mod audit;
mod base;
mod cache;
mod fast;
mod heat;
mod manifest;
mod migrate;
#[cfg(test)]
mod mutation;
#[cfg(feature = "internals")]
mod relocate;
mod slow;
mod store;

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod probe;

pub use batch::Batch;
pub use bounds::{KeyBounds, Prefix};
pub use bytes::Bytes;
pub use db::Db;
pub use error::{Error, FullCause, Result, TierProblem};
pub use estimate::Estimate;
pub use ingest::Ingest;
pub use iter::{Iter, Keys};
pub use keyspace::Keyspace;
pub use options::Options;
pub use placement::Placement;
pub use policy::{Hhdi, Ltu, Policy, Siberia, Watermarks};
pub use snapshot::Snapshot;
pub use stats::{
    FastStats, IoPath, IoStats, MemoryStats, MigrationStats, ReadStats, SlowStats, Stats,
    WriteStats,
};
pub use tier::Tier;
pub use transaction::Transaction;
pub use try_get::TryGet;

/// The length of the longest key, in bytes.
pub const MAX_KEY_LEN: usize = 65_535;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct ReadmeCompiles;
