//! A bucket as the slow tier: the names of its objects, errors that name the tier, and counts.
//!
//! Every name holds the store's id. So whatever else goes wrong, one store never overwrites or
//! deletes the objects of another.

use std::fmt;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use thermocline_devices::{Bucket, ObjectRange, PageToken};

use super::Chunk;
use super::traffic::Traffic;
use crate::ids::{ExtentId, RunsCommit, StoreId};
use crate::{Error, IoPath, IoStats, Result, Tier};

/// An object is padded to this, so that it can be moved to a disk as it is.
pub(super) const SECTOR: usize = 4096;

/// Of one store's labels, the greatest is the latest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ObjectName {
    Extent { store: StoreId, id: ExtentId },
    Label { store: StoreId, prepared: RunsCommit, committed: RunsCommit },
}

impl ObjectName {
    pub(crate) const EXTENTS: &str = "extents/";
    pub(crate) const LABELS: &str = "labels/";

    pub(crate) fn store(self) -> StoreId {
        let (Self::Extent { store, .. } | Self::Label { store, .. }) = self;
        store
    }

    fn parse(text: &str) -> Option<Self> {
        let mut fields = text.split_once('/')?.1.split('-');
        let store = StoreId(u128::from_str_radix(fields.next()?, 16).ok()?);
        let mut number = || u64::from_str_radix(fields.next()?, 16).ok();
        let name = match (number()?, number()) {
            (id, None) => Self::Extent { store, id: ExtentId(id) },
            (prepared, Some(committed)) => Self::Label {
                store,
                prepared: RunsCommit(prepared),
                committed: RunsCommit(committed),
            },
        };
        (name.to_string() == text).then_some(name)
    }
}

impl fmt::Display for ObjectName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let store = self.store().0;
        match self {
            Self::Extent { id, .. } => write!(f, "{}{store:032x}-{:016x}", Self::EXTENTS, id.0),
            Self::Label { prepared, committed, .. } => {
                write!(f, "{}{store:032x}-{:016x}-{:016x}", Self::LABELS, prepared.0, committed.0)
            }
        }
    }
}

/// A page of a listing.
pub(crate) struct Listed {
    /// With their sizes.
    pub(crate) objects: Vec<(ObjectName, u64)>,
    /// Whether it also had objects that no store wrote.
    pub(crate) has_foreign: bool,
    pub(crate) next: Option<PageToken>,
}

pub(crate) struct Objects {
    bucket: Arc<dyn Bucket>,
    may_write: bool,
    traffic: Traffic,
}

impl Objects {
    pub(crate) fn new(bucket: Arc<dyn Bucket>, may_write: bool) -> Self {
        Self { bucket, may_write, traffic: Traffic::default() }
    }

    pub(crate) fn path(&self) -> &Path {
        self.bucket.url().as_path()
    }

    pub(crate) fn path_of(&self, name: ObjectName) -> PathBuf {
        self.bucket.url().join(&name.to_string())
    }

    pub(crate) fn read(&self, name: ObjectName, range: Range<u64>) -> Result<Chunk> {
        let answer = self.read_all([(name, range)]).pop();
        answer.unwrap_or_else(|| Err(self.failed("read")(ErrorKind::UnexpectedEof.into())))
    }

    /// Reads with all of the requests in flight together.
    pub(crate) fn read_all(
        &self,
        wanted: impl IntoIterator<Item = (ObjectName, Range<u64>)>,
    ) -> Vec<Result<Chunk>> {
        let request =
            |(name, range): (ObjectName, _)| (name, ObjectRange { name: name.to_string(), range });
        let (names, requests): (Vec<_>, Vec<_>) = wanted.into_iter().map(request).unzip();
        let bytes = requests.iter().map(|request| request.range.end - request.range.start).sum();
        self.traffic.count_reads(requests.len(), bytes);
        let answers = self.bucket.read(&requests).into_iter().zip(names).zip(&requests);
        let checked = answers.map(|((answer, name), request)| {
            let damaged = |part| self.damaged(name, request.range.start, part);
            answer.map(|bytes| Chunk::copy_of(&bytes, SECTOR)).map_err(|cause| match cause.kind() {
                ErrorKind::NotFound => damaged("an object that is missing"),
                ErrorKind::UnexpectedEof => damaged("an object that is cut short"),
                _ => self.failed("read")(cause),
            })
        });
        checked.collect()
    }

    pub(crate) fn write(&self, name: ObjectName, bytes: &[u8]) -> Result<()> {
        self.check_writable()?;
        self.traffic.count_write(bytes.len());
        self.bucket.write(&name.to_string(), bytes).map_err(self.failed("write"))
    }

    pub(crate) fn delete(&self, names: impl IntoIterator<Item = ObjectName>) -> Result<()> {
        let names: Vec<_> = names.into_iter().map(|name| name.to_string()).collect();
        if names.is_empty() {
            return Ok(());
        }
        self.check_writable()?;
        self.bucket.delete(&names).map_err(self.failed("delete from"))
    }

    pub(crate) fn list_page(&self, start: &str, next: Option<PageToken>) -> Result<Listed> {
        let page = self.bucket.list(start, next).map_err(self.failed("list"))?;
        let parsed = |(text, size): &(String, u64)| Some((ObjectName::parse(text)?, *size));
        let objects: Vec<_> = page.objects.iter().filter_map(parsed).collect();
        Ok(Listed { has_foreign: objects.len() < page.objects.len(), objects, next: page.next })
    }

    pub(crate) fn list(&self, start: &str) -> Result<Vec<(ObjectName, u64)>> {
        let mut all = self.list_page(start, None)?;
        while all.next.is_some() {
            let page = self.list_page(start, all.next)?;
            all.objects.extend(page.objects);
            all.next = page.next;
        }
        Ok(all.objects)
    }

    pub(crate) fn damaged(&self, name: ObjectName, offset: u64, part: &'static str) -> Error {
        Error::Damaged { tier: Tier::Slow, path: self.path_of(name), offset, part }
    }

    pub(super) fn stats(&self) -> IoStats {
        self.traffic.stats(IoPath::S3, None)
    }

    fn check_writable(&self) -> Result<()> {
        self.may_write.then_some(()).ok_or_else(|| Error::ReadOnly { path: self.path().into() })
    }

    fn failed(&self, action: &'static str) -> impl FnOnce(io::Error) -> Error {
        move |cause| {
            tracing::error!(tier = %Tier::Slow, action, %cause, "a request failed");
            Error::io(action, self.path())(cause)
        }
    }
}
