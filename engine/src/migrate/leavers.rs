//! The keys that are to leave the index once their run is durable.
//!
//! They are all that stays in memory of a run's earlier batches. So the tighter they are packed, the
//! larger a run can be born.

use crate::base::wire::{Put, Reader};
use crate::base::{Arena, Key, Seq};

/// A key whose versions up to a number are to leave the index.
pub(super) struct Leaver {
    pub(super) key: Key,
    pub(super) up_to: Seq,
    pub(super) had_cold_copy: bool,
}

impl Leaver {
    pub(super) fn new(key: &[u8], up_to: Seq) -> Self {
        Self { key: key.into(), up_to, had_cold_copy: false }
    }
}

pub(super) struct Leavers {
    packed: Arena,
    len: usize,
}

impl Leavers {
    /// Out of the memory for a batch. The last batch may overshoot it.
    pub(super) fn most_memory(batch_memory: u64) -> u64 {
        batch_memory / 2
    }

    /// About what one takes.
    pub(super) fn memory_each(key_len: usize) -> u64 {
        key_len as u64 + 6
    }

    pub(super) fn new(batch_memory: u64) -> Self {
        Self { packed: Arena::new(batch_memory as usize, 1), len: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn memory(&self) -> u64 {
        self.packed.len() as u64
    }

    pub(super) fn extend(&mut self, leavers: Vec<Leaver>) {
        let mut bytes = Vec::new();
        for Leaver { key, up_to, had_cold_copy } in leavers {
            bytes.clear();
            bytes.put_string(&key);
            bytes.put_varint(up_to.0 << 1 | u64::from(had_cold_copy));
            self.packed.push(&bytes);
            self.len += 1;
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Leaver> {
        let mut reader = Reader(&self.packed);
        std::iter::from_fn(move || {
            let (key, number): (_, u64) = (reader.string()?.into(), reader.varint()?);
            Some(Leaver { key, up_to: Seq(number >> 1), had_cold_copy: number & 1 == 1 })
        })
    }
}
