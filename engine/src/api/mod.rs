//! The handles that a program uses, one concept a file.

mod backup;
mod batch;
mod bounds;
mod claimed_reads;
mod db;
mod ingest;
mod iter;
mod keyspace;
mod options;
mod overlay;
mod own_writes;
mod retry;
mod snapshot;
mod transaction;

#[cfg(feature = "internals")]
pub use backup::BackupSite;
#[cfg(feature = "internals")]
pub(crate) use backup::{back_up_to, copy_into};
pub use batch::Batch;
#[cfg(feature = "internals")]
pub(crate) use bounds::key_range;
pub use bounds::{KeyBounds, Prefix};
pub use db::Db;
pub use ingest::Ingest;
pub use iter::{Iter, Keys};
pub use keyspace::Keyspace;
pub use options::Options;
pub use snapshot::Snapshot;
pub use transaction::Transaction;
