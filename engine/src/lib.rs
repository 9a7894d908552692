//! An embedded key-value store that keeps hot records on an SSD and cold ones on an HDD.
//!
//! Every record is placed by its own heat. A hot read costs about one SSD read, a cold read one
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

// From the top down: a module imports only from the groups below its own.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod probe;

mod api;

mod store;

mod write;

mod read;

mod background;

mod tiers;

mod manifest;

mod fast;
mod slow;

mod log;
mod runs;

mod cache;
mod heat;

mod layout;

mod config;

mod device;
mod keys;

mod encoding;

mod counter;
mod ids;
mod types;

#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
#[path = "../mutation/mod.rs"]
pub mod mutation;

pub use api::{
    Batch, Db, Ingest, Iter, KeyBounds, Keys, Keyspace, Options, Prefix, Snapshot, Transaction,
};
pub use bytes::Bytes;
pub use types::{
    ColdCodec, Error, Estimate, FastStats, FullCause, Hhdi, IoPath, IoStats, Ltu, MAX_KEY_LEN,
    MemoryStats, MigrationStats, Placement, Policy, ReadStats, Result, Siberia, SlowStats, Stats,
    Tier, TierProblem, TryGet, Watermarks, WriteStats,
};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct ReadmeCompiles;
