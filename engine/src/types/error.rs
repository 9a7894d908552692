//! Everything that can go wrong.

use std::path::PathBuf;
use std::{fmt, io};

use crate::{Placement, Tier};

/// The result of a call to the store.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Each message names the cause and, where there is one, the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused or failed a request.
    #[error("cannot {action} {}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file, device, directory or URL.
        path: PathBuf,
        /// What was asked of it.
        action: &'static str,
        /// What the system answered.
        cause: io::Error,
    },

    /// Stored bytes are not what was written.
    #[error(
        "the {tier} ({}) is damaged at offset {offset}, in {part}; \
         restore a backup, or copy what is readable with `thermocline salvage`",
        path.display()
    )]
    #[non_exhaustive]
    Damaged {
        /// The damaged tier.
        tier: Tier,
        /// Its file or device, or the URL of one of its objects.
        path: PathBuf,
        /// Where the damaged structure starts, in bytes.
        offset: u64,
        /// What is stored there.
        part: &'static str,
    },

    /// A key is longer than [`MAX_KEY_LEN`](crate::MAX_KEY_LEN).
    #[error("a key of {len} bytes is over the limit of {}; use a shorter key", crate::MAX_KEY_LEN)]
    #[non_exhaustive]
    KeyTooLarge {
        /// The key's length.
        len: usize,
    },

    /// A value or a batch is over a quarter of the fast tier, or over 1 GiB.
    #[error(
        "a write of {len} bytes is over the limit of {limit} (a quarter of the fast tier, \
         1 GiB at most); split it, or reopen with a larger fast tier"
    )]
    #[non_exhaustive]
    WriteTooLarge {
        /// The size of the value or batch.
        len: u64,
        /// The largest that this store takes.
        limit: u64,
    },

    /// There is no room for a write. Reads go on, and so do deletes unless snapshots pin the space.
    #[error("the store in {} is full: {cause}", path.display())]
    #[non_exhaustive]
    Full {
        /// The store's directory.
        path: PathBuf,
        /// What ran out.
        cause: FullCause,
    },

    /// An earlier write or sync of the fast tier failed, so no later write can be trusted.
    #[error("writes are stopped after a failure of the fast tier ({cause}); reopen the store")]
    #[non_exhaustive]
    Poisoned {
        /// The first failure.
        cause: String,
    },

    /// Something that a transaction read was written before it committed. Nothing was applied.
    #[error("the transaction conflicts with a write that came after it began; run it again")]
    Conflict,

    /// A keyspace has been dropped, or its handle is from another store or another opening.
    #[error("the keyspace {name:?} has been dropped, or is not this store's; get it again by name")]
    #[non_exhaustive]
    NoKeyspace {
        /// The keyspace's name.
        name: String,
    },

    /// A keyspace's name is empty or too long.
    #[error("{name:?} cannot name a keyspace; use from 1 to 255 bytes")]
    #[non_exhaustive]
    InvalidName {
        /// The name.
        name: String,
    },

    /// The call would put records where their keyspace's placement forbids.
    #[error("the keyspace {name:?} has the placement {placement:?}; change that first")]
    #[non_exhaustive]
    WrongPlacement {
        /// The keyspace's name, which is empty for the default one.
        name: String,
        /// Its placement.
        placement: Placement,
    },

    /// A key given to an [`Ingest`](crate::Ingest) is not greater than the one before.
    #[error(
        "key number {position} of the ingest is not greater than the one before; sort the keys, and give each once"
    )]
    #[non_exhaustive]
    Unsorted {
        /// The key's place in the input, from 1.
        position: u64,
    },

    /// The store was opened read-only.
    #[error("{} is open read-only; reopen the store without that option to write", path.display())]
    #[non_exhaustive]
    ReadOnly {
        /// The tier that would have been written.
        path: PathBuf,
    },

    /// The call needs records to leave the fast tier, and the slow tier is failing.
    #[error(
        "the slow tier is failing ({cause}); \
         nothing is lost, and migration resumes by itself once it works again"
    )]
    #[non_exhaustive]
    SlowTierFailing {
        /// Its latest failure.
        cause: String,
    },

    /// A tier is in use by this process or another.
    #[error("{} is in use by an open store, or is mounted; close that first", path.display())]
    #[non_exhaustive]
    AlreadyOpen {
        /// The tier.
        path: PathBuf,
    },

    /// The handle was inherited through a fork. Only the process that opened a store can use it.
    #[error(
        "the store in {} was opened before this process was forked; \
         use it from the process that opened it, or open it after the fork",
        path.display()
    )]
    #[non_exhaustive]
    Forked {
        /// The store's directory.
        path: PathBuf,
    },

    /// There is no store to open, and creating one was not allowed.
    #[error("there is no store in {}; check the path, or create one", path.display())]
    #[non_exhaustive]
    NoStore {
        /// The directory.
        path: PathBuf,
    },

    /// A file, a device or a prefix of a bucket holds something other than a tier, and was left untouched.
    #[error(
        "{} holds something that is not part of a Thermocline store; \
         choose another path, or empty this one",
        path.display()
    )]
    #[non_exhaustive]
    ForeignData {
        /// The file, device or URL.
        path: PathBuf,
    },

    /// The store was written by a later version of Thermocline.
    #[error(
        "{} has format version {found}, and this build reads up to {supported}; upgrade Thermocline",
        path.display()
    )]
    #[non_exhaustive]
    FutureFormat {
        /// The tier.
        path: PathBuf,
        /// Its format version.
        found: u32,
        /// The latest that this build reads.
        supported: u32,
    },

    /// The two tiers are not the halves of one store at one moment. Nothing was written.
    #[error("the {tier} ({}) {problem}", path.display())]
    #[non_exhaustive]
    WrongTier {
        /// The tier at fault.
        tier: Tier,
        /// Its file, device or URL.
        path: PathBuf,
        /// What is wrong with it.
        problem: TierProblem,
    },

    /// The directory is a copy that has only a link to a tier, or a copy has taken its tier over.
    /// Nothing was written.
    #[error(
        "{} shares its {tier} with the store in {}{}, which owns it; use that store, and \
         `backup` for a copy of it; or, to give that one up, open this with `--take-over` \
         (`Options::take_over`)",
        path.display(),
        original.display(),
        if *is_on_another_machine { " on another machine" } else { "" }
    )]
    #[non_exhaustive]
    SharedTier {
        /// The directory that was to be opened.
        path: PathBuf,
        /// The tier that both reach.
        tier: Tier,
        /// The directory that owns the tier.
        original: PathBuf,
        /// Whether `original` is a path of another machine, where it may no longer exist.
        is_on_another_machine: bool,
    },

    /// The options cannot work, alone or for this store.
    #[error("{problem}")]
    #[non_exhaustive]
    InvalidOptions {
        /// What is wrong, and what would work.
        problem: String,
    },
}

/// What ran out, in [`Error::Full`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FullCause {
    /// Both tiers have reached their capacity.
    Tiers,
    /// A tier is within its capacity, but the filesystem will not let it grow.
    Filesystem,
    /// Snapshots or iterators are keeping space that could otherwise be reused.
    Snapshots,
    /// The slow tier is full, and the fast tier's index has used up its share of memory.
    Memory,
    /// Records that must be on the fast tier would take over half of it, or of the index's memory.
    Pinned,
    /// The definitions of keyspaces have used up their share of memory, or of the fast tier.
    Keyspaces,
}

impl fmt::Display for FullCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tiers => "both tiers are at capacity; delete records, or reopen with more",
            Self::Filesystem => "the filesystem has no space left; free some, or delete records",
            Self::Snapshots => "snapshots or iterators pin the space that is left; drop them",
            Self::Keyspaces => {
                "it has room for no more keyspaces; drop some, or reopen with more memory"
            }
            Self::Pinned => {
                "records that must be on the fast tier would take over half of it or of its index; \
                 ask for fewer, or reopen with a larger fast tier and more memory"
            }
            Self::Memory => {
                "the slow tier is at capacity and the index is out of memory; \
                 delete records, or reopen with more of either"
            }
        })
    }
}

/// What is wrong with a tier, in [`Error::WrongTier`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TierProblem {
    /// It does not exist, or is blank.
    Missing,
    /// It holds the other tier.
    Swapped,
    /// It belongs to another store.
    OtherStore,
    /// It is shorter than what the store has written to it.
    Truncated,
    /// It is a copy from before the store's last migration.
    Outdated,
    /// It is a bucket, and a copy of the store's directory has been opened on it since this one was.
    TakenOver,
}

impl fmt::Display for TierProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "is missing or blank; mount its disk, or put the file back",
            Self::Swapped => "holds the other tier: the two are swapped; exchange their paths",
            Self::OtherStore => "belongs to another store; use the pair that was created together",
            Self::Truncated => "is truncated; put the whole file back",
            Self::TakenOver => {
                "has been taken over by a copy of the store's directory; go on with that one"
            }
            Self::Outdated => "is a copy from before the last migration; use the current one",
        })
    }
}

impl Error {
    /// For `map_err`: the failure of `action` on `path`.
    pub(crate) fn io(
        action: &'static str,
        path: &std::path::Path,
    ) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { path: path.to_owned(), action, cause }
    }

    /// For reporting a failed read again.
    pub(crate) fn duplicate(&self) -> Self {
        match *self {
            Self::Damaged { tier, ref path, offset, part } => {
                Self::Damaged { tier, path: path.clone(), offset, part }
            }
            Self::Io { ref path, action, ref cause } => {
                Self::io(action, path)(io::Error::new(cause.kind(), cause.to_string()))
            }
            ref other => Self::invalid_options(other.to_string()),
        }
    }

    pub(crate) fn invalid_options(problem: impl Into<String>) -> Self {
        Self::InvalidOptions { problem: problem.into() }
    }
}
