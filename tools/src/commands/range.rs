//! The arguments that narrow a command to a range of keys.

use std::ffi::OsString;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::time::SystemTime;

use thermocline::{Bytes, Iter, Keyspace, Prefix, Result, probe};

use super::encoding::Encoding;
use crate::terminal::exit::Failure;

#[derive(clap::Args)]
pub(super) struct RangeOptions {
    /// Only keys that begin with this
    #[arg(long, allow_negative_numbers = true)]
    prefix: Option<OsString>,
    /// Only this key and those after it
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    from: Option<OsString>,
    /// Only keys before this one
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    to: Option<OsString>,
}

impl RangeOptions {
    pub(super) fn is_given(&self) -> bool {
        self.prefix.is_some() || self.from.is_some() || self.to.is_some()
    }

    pub(super) fn decode(&self, encoding: Encoding) -> Result<Range, Failure> {
        let decode = |name, argument: &Option<OsString>| {
            argument.as_ref().map(|key| encoding.argument(name, key)).transpose()
        };
        Ok(Range {
            prefix: decode("--prefix", &self.prefix)?.unwrap_or_default(),
            from: decode("--from", &self.from)?.unwrap_or_default(),
            to: decode("--to", &self.to)?,
        })
    }
}

/// The keys that all the options allow.
pub(super) struct Range {
    prefix: Vec<u8>,
    from: Vec<u8>,
    to: Option<Vec<u8>>,
}

impl Range {
    pub(super) fn within(self, keyspace: &Keyspace) -> Result<Selection<'_>> {
        let Self { prefix, from, to } = self;
        // Any other end lies beyond every key that has the prefix.
        let to = to.filter(|to| *to < prefix || to.starts_with(&prefix));
        let end = match to {
            Some(to) => Excluded(to),
            None if from <= prefix => return Ok(Selection::Prefix(keyspace, Prefix(prefix))),
            None if prefix.is_empty() => Unbounded,
            // The engine takes a prefix or bounds, so the prefix's last key stands in for it.
            None => match keyspace.prefix(&prefix).keys().next_back().transpose()? {
                Some(last) => Included(last.to_vec()),
                None => Excluded(Vec::new()),
            },
        };
        Ok(Selection::Between(keyspace, (Included(from.max(prefix)), end)))
    }
}

/// A range of one keyspace, in a form that the engine takes.
pub(super) enum Selection<'a> {
    Prefix(&'a Keyspace, Prefix<Vec<u8>>),
    Between(&'a Keyspace, (Bound<Vec<u8>>, Bound<Vec<u8>>)),
}

type RecordWithExpiry = (Bytes, Bytes, Option<SystemTime>);

impl Selection<'_> {
    pub(super) fn records(self) -> Iter {
        match self {
            Self::Prefix(keyspace, prefix) => keyspace.range(prefix),
            Self::Between(keyspace, bounds) => keyspace.range(bounds),
        }
    }

    pub(super) fn records_with_expiry(self) -> Box<dyn Iterator<Item = Result<RecordWithExpiry>>> {
        match self {
            Self::Prefix(keyspace, prefix) => Box::new(probe::records(keyspace, prefix)),
            Self::Between(keyspace, bounds) => Box::new(probe::records(keyspace, bounds)),
        }
    }

    pub(super) fn demote(self) -> Result<()> {
        match self {
            Self::Prefix(keyspace, prefix) => keyspace.demote(prefix),
            Self::Between(keyspace, bounds) => keyspace.demote(bounds),
        }
    }

    pub(super) fn promote(self) -> Result<()> {
        match self {
            Self::Prefix(keyspace, prefix) => keyspace.promote(prefix),
            Self::Between(keyspace, bounds) => keyspace.promote(bounds),
        }
    }
}
