//! A policy with no store around it: the same code, on records of equal size and with no I/O.

use hashbrown::HashTable;

use super::{Capacity, Cell, HeatTable, Slice, Tick};
use crate::ids::Slot;
use crate::keys::KeyHash;
use crate::{Policy, Result, Watermarks};

/// A fast tier that holds so many records, and starts empty.
pub struct Simulator {
    heat: HeatTable,
    capacity: Capacity,
    /// The records that leave together when it is full.
    batch: usize,
    resident: HashTable<(KeyHash, Slot)>,
    log: Vec<Slice>,
    promotions: u64,
}

impl Simulator {
    /// When all `records` are taken, the coldest `evicted_share` of them leave, and at least one.
    pub fn new(policy: Policy, records: usize, evicted_share: f64) -> Result<Self> {
        policy.check(Watermarks::default())?;
        let capacity = Capacity::empty(records.max(1) as u64);
        Ok(Self {
            heat: HeatTable::new(policy, capacity, Tick::default()),
            batch: ((records as f64 * evicted_share) as usize).clamp(1, capacity.records as usize),
            capacity,
            resident: HashTable::new(),
            log: Vec::new(),
            promotions: 0,
        })
    }

    /// Reads a record. Returns whether it was on the fast tier.
    pub fn access(&mut self, key: u64) -> bool {
        let key = key.to_le_bytes();
        let hash = KeyHash::of(&key);
        let slot = self.slot_of(hash);
        match slot {
            Some(slot) => self.heat.touch(slot, &key, hash),
            None => {
                self.heat.miss(&key, hash).into_iter().for_each(|cell| self.promote(hash, cell))
            }
        }
        if let Some(slice) =
            self.heat.sampler().and_then(|sampler| sampler.take_slice(|| self.heat.now()))
        {
            self.reclassify(slice);
        }
        slot.is_some()
    }

    /// The records that have been brought to the fast tier.
    pub fn promotions(&self) -> u64 {
        self.promotions
    }

    fn slot_of(&self, hash: KeyHash) -> Option<Slot> {
        self.resident.find(hash.0, |(other, _)| *other == hash).map(|(_, slot)| *slot)
    }

    fn promote(&mut self, hash: KeyHash, cell: Cell) {
        if self.resident.len() as u64 == self.capacity.records {
            self.evict();
        }
        self.resident.insert_unique(hash.0, (hash, self.heat.enter(cell)), |(hash, _)| hash.0);
        self.promotions += 1;
        if !self.capacity.is_full && self.resident.len() as u64 == self.capacity.records {
            self.capacity.is_full = true;
            self.heat.resize(self.capacity);
        }
    }

    fn evict(&mut self) {
        let now = self.heat.now();
        let mut ranked: Vec<_> = self
            .resident
            .iter()
            .map(|&(hash, slot)| (self.heat.heat(slot, now), hash, slot))
            .collect();
        ranked.select_nth_unstable_by(self.batch - 1, |a, b| a.0.total_cmp(&b.0));
        for &(_, hash, slot) in &ranked[..self.batch] {
            self.heat.leave(slot, Some(hash));
            self.resident
                .find_entry(hash.0, |(other, _)| *other == hash)
                .into_iter()
                .for_each(|entry| _ = entry.remove());
        }
    }

    fn reclassify(&mut self, slice: Slice) {
        let Some(sampler) = self.heat.sampler() else { return };
        self.log.push(slice);
        self.log.drain(..self.log.len().saturating_sub(sampler.slices_to_keep()));
        let classification =
            sampler.classify(&self.log, 1.0 - self.batch as f64 / self.capacity.records as f64);
        for &(hash, slot) in &self.resident {
            self.heat.restore(
                slot,
                Cell { weight: classification.weight_of(hash), ..self.heat.cell(slot) },
            );
        }
        for hash in classification.to_promote.iter().map(|key| KeyHash::of(key)) {
            if self.slot_of(hash).is_none() {
                self.promote(
                    hash,
                    Cell { weight: classification.weight_of(hash), last: self.heat.now() },
                );
            }
        }
    }
}
