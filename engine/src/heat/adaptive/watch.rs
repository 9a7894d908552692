//! The last access to each of the sampled keys seen lately, on the fast tier or not.

use super::scale::Scale;
use crate::heat::{Cell, Tick};
use crate::keys::KeyHash;

/// The keys watched for each sampled record that fits, so that waits are followed long after the
/// record has been demoted.
const KEYS_A_RECORD: usize = 8;
/// That is 64 KiB, which the smallest memory budget can spare.
const MOST_KEYS: usize = 4096;
const WAYS: usize = 8;

#[derive(Clone, Copy, Default)]
pub(super) struct Watched {
    /// The key's hash, with [`Self::RESIDENT`] in place of its lowest bit.
    tag: u64,
    /// 0 in a vacant place: a score is never 0.
    cell: u64,
}

impl Watched {
    const RESIDENT: u64 = 1;

    pub(super) fn new(key: KeyHash, cell: Cell, is_resident: bool) -> Self {
        Self { tag: key.0 & !Self::RESIDENT | u64::from(is_resident), cell: cell.pack() }
    }

    pub(super) fn key(self) -> KeyHash {
        KeyHash(self.tag & !Self::RESIDENT)
    }

    pub(super) fn cell(self) -> Cell {
        Cell::unpack(self.cell)
    }

    /// Also true of a record that was deleted, until its key is dropped from the list.
    pub(super) fn is_resident(self) -> bool {
        self.tag & Self::RESIDENT != 0
    }

    pub(super) fn is_of(self, key: KeyHash) -> bool {
        !self.is_vacant() && self.key().0 == key.0 & !Self::RESIDENT
    }

    fn is_vacant(self) -> bool {
        self.cell == 0
    }
}

pub(super) struct WatchList {
    sets: Box<[[Watched; WAYS]]>,
}

impl WatchList {
    pub(super) fn new(scale: Scale) -> Self {
        let sets = (scale.sampled_records() * KEYS_A_RECORD).min(MOST_KEYS) / WAYS;
        Self { sets: vec![Default::default(); sets].into() }
    }

    /// Returns what made room: the key's previous access, or else an old one in a full set.
    pub(super) fn replace(&mut self, new: Watched, now: Tick) -> Option<Watched> {
        let set = self.set_of(new.key());
        // Residents are spared, because admission is judged by them. Too many means deleted ones.
        let spares = set.iter().filter(|old| old.is_resident()).count() <= WAYS / 2;
        let staleness = |old: Watched| {
            (old.is_vacant(), !(spares && old.is_resident()), now.since(old.cell().last))
        };
        let way = (set.iter().position(|old| old.is_of(new.key())))
            .or_else(|| (0..WAYS).max_by_key(|&way| staleness(set[way])))?;
        Some(std::mem::replace(&mut set[way], new)).filter(|old| !old.is_vacant())
    }

    pub(super) fn mark_evicted(&mut self, key: KeyHash) {
        if let Some(watched) = self.set_of(key).iter_mut().find(|watched| watched.is_of(key)) {
            watched.tag &= !Watched::RESIDENT;
        }
    }

    pub(super) fn retain(&mut self, keeps: impl Fn(Watched) -> bool) {
        let unwanted = self.sets.as_flattened_mut().iter_mut().filter(|watched| !keeps(**watched));
        unwanted.for_each(|watched| *watched = Watched::default());
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Watched> {
        self.sets.as_flattened().iter().copied().filter(|watched| !watched.is_vacant())
    }

    pub(super) fn bytes(&self) -> u64 {
        size_of_val(&*self.sets) as u64
    }

    /// By the hash's low bits, since those of the sample have their high bits in common.
    fn set_of(&mut self, key: KeyHash) -> &mut [Watched; WAYS] {
        let index = (key.0 >> 1) as u32 % self.sets.len() as u32;
        &mut self.sets[index as usize]
    }
}
