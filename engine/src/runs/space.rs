//! Where extents are stored. This is all that the run code knows of a tier.

use std::ops::Range;

use smallvec::SmallVec;

use super::{ExtentInfo, Section};
use crate::device::{Chunk, Span};
use crate::{Error, Result};

/// The most pieces that an extent may be stored in. It is in one unless the tier is nearly full.
pub(crate) const MAX_SPANS: usize = 24;

pub(crate) type Spans = SmallVec<[Span; 1]>;

/// Bytes of an extent.
pub(crate) type ExtentBytes<'a> = (&'a ExtentInfo, Range<u64>);

/// What space is wanted for. Each may go deeper into the reserve than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Purpose {
    Records,
    Tombstones,
    Merge,
}

pub(crate) trait Space: Send + Sync {
    /// An extent's length is a multiple of this.
    fn sector(&self) -> usize;

    /// Of the buffers that are written.
    fn alignment(&self) -> usize;

    /// The bytes that `purpose` could still take.
    fn room(&self, purpose: Purpose) -> u64;

    /// The bytes of all extents, including those that only a reader or a writer still holds.
    fn used(&self) -> u64;

    /// `len` is whole sectors. `None` if there is no room for this purpose.
    fn allocate(&self, len: u64, purpose: Purpose) -> Result<Option<Spans>>;

    /// Takes back the space of an extent that nobody needs.
    fn release(&self, extent: &ExtentInfo);

    /// Stores a whole extent, without a sync. It is background work.
    fn write(&self, extent: &ExtentInfo, bytes: &[u8]) -> Result<()>;

    /// A sync that fails may lose any write before it, whichever thread made that.
    fn failed_syncs(&self) -> u64;

    fn read(&self, extent: &ExtentInfo, range: Range<u64>) -> Result<Chunk>;

    /// For reads that fail apart.
    fn read_each(&self, wanted: &[ExtentBytes<'_>]) -> Vec<Result<Chunk>>;

    /// The same for background work, which lets every other read go first.
    fn read_in_background(&self, wanted: &[ExtentBytes<'_>]) -> Vec<Result<Chunk>> {
        self.read_each(wanted)
    }

    /// For reads that a get is waiting for. They are in flight together.
    fn read_for_get(&self, wanted: &[ExtentBytes<'_>]) -> Result<Vec<Chunk>>;

    /// For one run of a scan: the most bytes in a read, and the most reads in flight.
    fn read_ahead(&self) -> (u64, usize);

    /// The bytes that the long prefixes of one writer's extents may add to the manifest. `None` if
    /// no key here is so long that bounds need be cut.
    fn prefix_allowance(&self) -> Option<usize> {
        None
    }

    /// `part` of a section, from somewhere quicker than the extent itself. It may be damaged.
    fn copy_of(&self, _: &ExtentInfo, _: Section, _part: Range<u64>) -> Option<Vec<u8>> {
        None
    }

    /// The heat of the extent's rows, as it was last saved.
    fn saved_heat(&self, _: &ExtentInfo) -> Option<Vec<u8>> {
        None
    }

    /// The error for damage to `part`, which is `offset` bytes into the extent.
    fn damaged(&self, extent: &ExtentInfo, offset: u64, part: &'static str) -> Error;

    /// Whether `error` reports damage in this extent.
    fn is_site_of(&self, extent: &ExtentInfo, error: &Error) -> bool;
}
