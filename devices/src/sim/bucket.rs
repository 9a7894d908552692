//! A simulated bucket, as unhelpful as the contract allows.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Bound;
use std::sync::Arc;

use nix::errno::Errno;
use parking_lot::MutexGuard;

use super::faults::IoKind;
use super::machine::{Machine, State};
use crate::{Bucket, BucketUrl, ObjectRange, Page, PageToken};

/// What the bucket is called in faults and traces. A listing is a read, and a deletion a write.
pub const BUCKET: &str = "bucket";
/// So short that nearly every listing has several.
const PAGE_LEN: usize = 3;

/// A name, and its new contents or its deletion.
type Change = (String, Option<Arc<[u8]>>);

/// What the service holds. No crash of the machine harms it.
#[derive(Clone, Default)]
pub(super) struct Objects {
    pub(super) stored: BTreeMap<String, Arc<[u8]>>,
    /// Requests that failed for the caller, and are still on their way.
    stragglers: Vec<Change>,
}

impl Objects {
    fn apply(&mut self, (name, contents): Change) {
        match contents {
            Some(contents) => self.stored.insert(name, contents),
            None => self.stored.remove(&name),
        };
    }

    pub(super) fn land_stragglers(&mut self) {
        std::mem::take(&mut self.stragglers).into_iter().for_each(|change| self.apply(change));
    }
}

/// The bucket of a [`Machine`], until the next crash.
///
/// A write or a deletion that fails takes effect at once, much later, or never.
pub struct SimBucket {
    machine: Machine,
    life: u64,
    url: BucketUrl,
}

impl SimBucket {
    pub(super) fn open(machine: &Machine) -> Self {
        Self { machine: machine.clone(), life: machine.state().life, url: BucketUrl::simulated() }
    }

    /// The machine's state, and whether the request succeeds. A dead process makes none.
    fn request(&self, kind: IoKind, len: usize) -> io::Result<(MutexGuard<'_, State>, bool)> {
        let mut guard = self.machine.state();
        if !guard.is_alive(self.life) {
            return Err(Errno::EIO.into());
        }
        let State { bucket, rng, faults, .. } = &mut *guard;
        if !bucket.stragglers.is_empty() && rng.u8(..16) == 0 {
            let change = bucket.stragglers.swap_remove(rng.usize(..bucket.stragglers.len()));
            bucket.apply(change);
        }
        let succeeds = faults.admit(BUCKET, kind, 0, len);
        Ok((guard, succeeds))
    }

    fn look(&self, len: usize) -> io::Result<MutexGuard<'_, State>> {
        let (state, succeeds) = self.request(IoKind::Read, len)?;
        succeeds.then_some(state).ok_or(Errno::EIO.into())
    }

    fn change(&self, len: usize, changes: impl IntoIterator<Item = Change>) -> io::Result<()> {
        let (mut state, succeeds) = self.request(IoKind::Write, len)?;
        for change in changes {
            match if succeeds { 0 } else { state.rng.u8(..3) } {
                0 => state.bucket.apply(change),
                1 => state.bucket.stragglers.push(change),
                _ => {}
            }
        }
        succeeds.then_some(()).ok_or(Errno::EIO.into())
    }
}

impl Bucket for SimBucket {
    fn url(&self) -> &BucketUrl {
        &self.url
    }

    fn read(&self, requests: &[ObjectRange]) -> Vec<io::Result<Vec<u8>>> {
        let read = |ObjectRange { name, range }: &ObjectRange| {
            self.machine.hook.call(BUCKET);
            let range = range.start as usize..range.end as usize;
            let state = self.look(range.len())?;
            let object = state.bucket.stored.get(name).ok_or(ErrorKind::NotFound)?;
            Ok(object.get(range).ok_or(ErrorKind::UnexpectedEof)?.to_vec())
        };
        requests.iter().map(read).collect()
    }

    fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.change(bytes.len(), [(name.to_owned(), Some(bytes.into()))])
    }

    fn delete(&self, names: &[String]) -> io::Result<()> {
        self.change(0, names.iter().map(|name| (name.clone(), None)))
    }

    fn list(&self, start: &str, next: Option<PageToken>) -> io::Result<Page> {
        let state = self.look(0)?;
        let from = next.map_or(Bound::Included(start.into()), |token| Bound::Excluded(token.0));
        let objects: Vec<_> = (state.bucket.stored.range((from, Bound::Unbounded)))
            .take_while(|(name, _)| name.starts_with(start))
            .take(PAGE_LEN)
            .map(|(name, contents)| (name.clone(), contents.len() as u64))
            .collect();
        let next = objects.get(PAGE_LEN - 1).map(|(name, _)| PageToken(name.clone()));
        Ok(Page { objects, next })
    }
}
