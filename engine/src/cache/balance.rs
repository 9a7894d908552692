//! Dividing memory between the two caches, by the reads that more of it would have saved each.
//!
//! A block is worth its size only where neighbouring records are read together. So both caches
//! watch a sample of their misses, and count those that they would have hit with all the memory.

/// The misses that each side remembers.
const REMEMBERED: usize = 2048;
/// Memory moves after this many near misses, in this many steps from one end to the other.
const VOTES: u32 = 32;
const STEPS: u64 = 16;

#[derive(Clone, Copy)]
pub(super) enum Side {
    Records,
    Blocks,
}

pub(super) struct Balance {
    pub(super) capacity: u64,
    /// More, which is only for lending. The caches would hold it as small allocations, and the
    /// allocator would keep those when it is needed back.
    pub(super) spare: u64,
    /// Out of the spare memory, and then out of the caches'.
    pub(super) lent: u64,
    least_for_blocks: u64,
    /// The steps that blocks have of the rest.
    steps_for_blocks: u64,
    misses: [Misses; 2],
    turned_over_at: u64,
}

#[derive(Default)]
struct Misses {
    /// By hash: the hash, and `bytes` when it was missed. It is empty until the first.
    recent: Vec<(u64, u64)>,
    /// The size of everything that has been missed.
    bytes: u64,
    near: u32,
}

impl Balance {
    pub(super) fn new(capacity: u64, least_for_blocks: u64) -> Self {
        Self {
            capacity,
            spare: 0,
            lent: 0,
            least_for_blocks,
            steps_for_blocks: 0,
            misses: Default::default(),
            turned_over_at: 0,
        }
    }

    /// A power of two, such that the misses remembered stand for a cache full of small items.
    pub(super) fn sampling(&self, side: Side) -> u64 {
        let item = [256, 4096][side as usize];
        (self.capacity / (item * REMEMBERED as u64)).next_power_of_two()
    }

    /// What may be lent in all. The caches keep their hottest part.
    pub(super) fn lendable(&self) -> u64 {
        self.spare + self.capacity.saturating_sub(self.least_for_blocks) / 4 * 3
    }

    pub(super) fn is_overdrawn(&self) -> bool {
        self.lent > self.spare + self.capacity.saturating_sub(self.least_for_blocks)
    }

    /// Whether, since it last said so, the records that were missed would have filled the caches twice.
    pub(super) fn take_turnover(&mut self) -> bool {
        let missed = self.misses[Side::Records as usize].bytes;
        let is_due = missed - self.turned_over_at > 2 * self.capacity;
        if is_due {
            self.turned_over_at = missed;
        }
        is_due
    }

    pub(super) fn share(&self, side: Side) -> u64 {
        let shared = self.capacity.saturating_sub(self.lent.saturating_sub(self.spare));
        let contested = shared.saturating_sub(self.least_for_blocks);
        let records = contested / STEPS * (STEPS - self.steps_for_blocks);
        match side {
            Side::Records => records,
            Side::Blocks => shared - records,
        }
    }

    /// `weight` is of all the misses that this one stands for. Returns whether the shares changed.
    pub(super) fn count_miss(&mut self, side: Side, hash: u64, weight: u64) -> bool {
        let misses = &mut self.misses[side as usize];
        misses.recent.resize(REMEMBERED, (0, 0));
        misses.bytes += weight;
        let slot = &mut misses.recent[(hash >> 40) as usize % REMEMBERED];
        let (other, then) = std::mem::replace(slot, (hash, misses.bytes));
        misses.near += u32::from(other == hash && misses.bytes - then <= self.capacity);
        if self.misses.iter().map(|misses| misses.near).sum::<u32>() < VOTES {
            return false;
        }
        let [records, blocks] = [Side::Records, Side::Blocks].map(|side| {
            let near = std::mem::take(&mut self.misses[side as usize].near);
            let lacking = self.capacity - self.share(side) + self.capacity / STEPS;
            (u64::from(near) * self.sampling(side)) as f64 / lacking as f64
        });
        // Records keep a step, or nothing could show that they deserve more.
        self.steps_for_blocks = match blocks > records {
            true => (self.steps_for_blocks + 1).min(STEPS - 1),
            false => self.steps_for_blocks.saturating_sub(1),
        };
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys::KeyHash;

    #[test]
    fn memory_goes_to_the_side_that_would_have_hit_and_blocks_keep_their_share() {
        let mut balance = Balance::new(1 << 20, 64 << 10);
        let mut miss_in_turn = |records: u64, blocks: u64| {
            for number in 0..20_000 {
                let hash = |count: u64| KeyHash::of(&(number % count).to_le_bytes()).0;
                balance.count_miss(Side::Records, hash(records), 400);
                balance.count_miss(Side::Blocks, hash(blocks), 4096);
            }
            balance.share(Side::Blocks) >> 10
        };
        assert_eq!(miss_in_turn(1 << 20, 200), 964);
        assert_eq!(miss_in_turn(1000, 1000), 64);
    }
}
