//! A disk or a bucket as one tier: unaligned reads, counts, and errors that name the tier.

mod arena;
mod disk;
mod objects;
mod span;
mod storage;
mod surplus;
mod traffic;

pub(crate) use arena::Arena;
pub(crate) use disk::{Chunk, Disk, HEADER_LEN, OpenMode};
pub(crate) use objects::{ObjectName, Objects};
pub(crate) use span::Span;
pub(crate) use storage::{Storage, StorageHandle};
pub(crate) use surplus::{FreeList, SurplusWatch};
