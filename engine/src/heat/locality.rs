//! Learning, for each region of the key space, whether keys near a cold read tend to be read soon.
//!
//! A read is *near* if another in its neighbourhood came so shortly before that, were heat scattered,
//! it would happen one time in 16. A region has locality if more of its reads than that are near.
//! Regions split where the reads are, so they need to know nothing of the keys.

use crate::keys::{Key, KeyHash};

/// The share of reads that are near by chance.
const CHANCE: f32 = 1.0 / 16.0;
/// Evidence is of about this many reads.
const READS_WEIGHED: f32 = 512.0;
/// Where chance is all but nil, this share of reads must still be near.
const LEAST_NEAR: f32 = 0.02;
const MOST_REGIONS: usize = 32;
/// A region splits at this many reads. All counts are halved now and then.
const SPLIT_AT: u32 = 512;
const HALVE_EVERY: u32 = SPLIT_AT * MOST_REGIONS as u32 / 4;
const LONGEST_BOUND: usize = 128;

/// How much a read in some region says about its neighbours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Affinity {
    #[default]
    None,
    /// Several reads of a neighbourhood show that it is hot.
    Weak,
    /// One read does.
    Strong,
}

pub(crate) struct Locality {
    /// The latest read of some neighbourhoods, by hash. It is empty until the first.
    recent: Vec<RecentRead>,
    slots: usize,
    reads: u32,
    /// The part of the slow tier that a byte of keys and values was last found to be.
    share_of_a_byte: f32,
    /// In order. The first starts at the empty key.
    regions: Vec<Region>,
}

#[derive(Clone, Copy, Default)]
struct RecentRead {
    /// 0 in a vacant place.
    neighbourhood: u16,
    request: u16,
    at: u32,
}

#[derive(Clone, Default)]
struct Region {
    start: Key,
    traffic: u32,
    reads: f32,
    near: f32,
    near_by_chance: f32,
    affinity: Affinity,
}

impl Locality {
    pub(crate) fn new(memory: u64) -> Self {
        let slots = (memory as usize / size_of::<RecentRead>()).max(2);
        Self {
            recent: Vec::new(),
            slots,
            reads: 0,
            share_of_a_byte: 0.0,
            regions: vec![Region::default()],
        }
    }

    /// Notes that so many `bytes` of keys and values are that `share` of the slow tier.
    pub(crate) fn calibrate(&mut self, bytes: u64, share: f32) {
        self.share_of_a_byte = share / bytes.max(1) as f32;
    }

    /// Counts a read at `key` that the slow tier had to serve, or would have but for its neighbours.
    /// Its `neighbourhood` has so many `bytes`.
    pub(crate) fn observe(
        &mut self,
        key: &[u8],
        request: KeyHash,
        neighbourhood: KeyHash,
        bytes: u64,
    ) -> Affinity {
        self.recent.resize(self.slots, RecentRead::default());
        let read = RecentRead {
            neighbourhood: (neighbourhood.0 >> 32) as u16 | 1,
            request: request.0 as u16,
            at: self.reads,
        };
        let slot = &mut self.recent[neighbourhood.0 as u32 as usize % self.slots];
        let before = Some(std::mem::replace(slot, read));
        let before = before.filter(|before| before.neighbourhood == read.neighbourhood);
        let at = self.regions.partition_point(|region| &region.start[..] <= key) - 1;
        // The same request again shows its own heat, and nothing of its neighbours'.
        if before.is_some_and(|before| before.request == read.request) {
            return self.regions[at].affinity;
        }
        let share = bytes as f32 * self.share_of_a_byte;
        let window = (CHANCE / share).clamp(1.0, self.slots as f32 / 2.0);
        let is_near = before.is_some_and(|it| read.at.wrapping_sub(it.at) as f32 <= window);
        self.regions[at].count(is_near, (window * share).min(1.0));
        let affinity = self.regions[at].affinity;
        self.reads = self.reads.wrapping_add(1);
        if self.regions[at].traffic >= SPLIT_AT {
            self.split(at, &key[..key.len().min(LONGEST_BOUND)]);
        }
        if self.reads.is_multiple_of(HALVE_EVERY) {
            self.regions.iter_mut().for_each(|region| region.traffic /= 2);
        }
        affinity
    }

    pub(crate) fn memory(&self) -> u64 {
        (size_of_val(&*self.recent) + size_of_val(&*self.regions)) as u64
    }

    /// Both parts start with half of the evidence, so that each soon learns its own. If need be, the two quietest neighbours join.
    fn split(&mut self, at: usize, start: &[u8]) {
        let region = &mut self.regions[at];
        region.traffic /= 2;
        for count in [&mut region.reads, &mut region.near, &mut region.near_by_chance] {
            *count /= 2.0;
        }
        if &region.start[..] < start {
            let upper = Region { start: start.into(), ..*region };
            self.regions.insert(at + 1, upper);
        }
        let traffic = |at: &usize| self.regions[at - 1].traffic + self.regions[*at].traffic;
        if self.regions.len() > MOST_REGIONS
            && let Some(at) = (1..self.regions.len()).min_by_key(traffic)
        {
            self.regions[at - 1].traffic += self.regions.remove(at).traffic;
        }
    }
}

impl Region {
    fn count(&mut self, is_near: bool, chance: f32) {
        let kept = 1.0 - 1.0 / READS_WEIGHED;
        self.reads = self.reads * kept + 1.0;
        self.near = self.near * kept + f32::from(is_near);
        self.near_by_chance = self.near_by_chance * kept + chance;
        self.traffic += 1;
        // Chance's count strays by about its square root. It takes more to set in than to last.
        let (chance, floor) = (self.near_by_chance, LEAST_NEAR * self.reads + 3.0);
        self.affinity = match self.near - chance - floor {
            excess if excess >= 2.0 * (chance + chance.sqrt()) => Affinity::Strong,
            excess if excess >= 2.0 * chance.sqrt() + 1.0 => Affinity::Weak,
            excess if excess >= -floor / 2.0 => self.affinity.min(Affinity::Weak),
            _ => Affinity::None,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_region_learns_for_itself() {
        let (mut locality, mut rng) = (Locality::new(1 << 16), fastrand::Rng::with_seed(4));
        locality.calibrate(1, 1.0 / 20_000.0);
        let mut said_local = [0; 2];
        for read in 0..40_000 {
            // The lower half is read at random. In the upper one, reads come in pairs.
            let (half, first) = (read % 2, rng.u32(..10_000));
            for block in [first, if half == 0 { rng.u32(..10_000) } else { first }] {
                let name = (half as u32 * 10_000 + block).to_be_bytes();
                let request = KeyHash(rng.u64(..));
                let is_local =
                    locality.observe(&name, request, KeyHash::of(&name), 1) > Affinity::None;
                said_local[half] += u32::from(is_local && read >= 20_000);
            }
        }
        assert!(said_local[0] < 1000 && said_local[1] > 19_000, "{said_local:?}");
    }
}
