//! The scores of keys that were demoted or refused, in 4 bytes for each record that fits, as far
//! as memory allows.
//!
//! A bucket is one word: five entries, oldest first, of an 8-bit fingerprint and a 4-bit score, and
//! the 4-bit epoch in which it was written. Scores fade when their bucket is next used, so nothing
//! sweeps the table. One unknown key in 50 is taken for a known one, which costs less than fewer
//! and longer entries would.

use super::scale::Scale;
use crate::heat::Tick;
use crate::keys::KeyHash;

const RECORDS_A_BUCKET: u64 = 2;
const WAYS: usize = 5;
const CODE_BITS: u32 = 4;
const ENTRY_BITS: u32 = u8::BITS + CODE_BITS;
const EPOCH_SHIFT: u32 = WAYS as u32 * ENTRY_BITS;
const EPOCHS: u8 = 1 << (u64::BITS - EPOCH_SHIFT);
/// Codes are half an octave apart, and 0 is a vacant entry, so scores run from 0.35 to 45.
const CODES_A_DOUBLING: f32 = 2.0;
const CODE_OF_ONE: f32 = 4.0;
const MAX_CODE: u8 = (1 << CODE_BITS) - 1;
/// In turns. Each takes one off every code. That is twice as fast as a score fades on the fast
/// tier, because an old entry holds a place that a new one needs.
const EPOCH: f32 = 8.0;
/// Above this score, one more access is rounded away.
pub(super) const COUNTS_UP_TO: f32 = 6.0;

#[derive(Clone, Copy)]
struct Ghost {
    fingerprint: u8,
    code: u8,
}

type Bucket = [Ghost; WAYS];

/// It takes no memory until something is put in it.
#[derive(Default)]
pub(super) struct Ghosts {
    buckets: Vec<u64>,
    most_buckets: Option<u64>,
    epoch: u8,
    epoch_start: Tick,
}

impl Ghosts {
    /// Forgets the key, and returns the score that it had, or 0.
    pub(super) fn take(&mut self, key: KeyHash, now: Tick, scale: Scale) -> f32 {
        if self.buckets.is_empty() {
            return 0.0;
        }
        let is_wanted =
            |entry: &&mut Ghost| entry.code > 0 && entry.fingerprint == fingerprint(key);
        self.update(key, now, scale, |bucket| {
            let entry = bucket.iter_mut().rfind(is_wanted);
            entry.map_or(0.0, |entry| decode(std::mem::take(&mut entry.code)))
        })
    }

    /// Displaces the lowest score in the key's bucket, and the oldest among equals. A score that is
    /// far below the lowest code is not worth a place.
    pub(super) fn put(&mut self, key: KeyHash, score: f32, now: Tick, scale: Scale) {
        if score < decode(0) {
            return;
        }
        self.update(key, now, scale, |bucket| {
            let lowest = (0..WAYS).min_by_key(|&way| bucket[way].code).unwrap_or(0);
            bucket[lowest..].rotate_left(1);
            bucket[WAYS - 1] = Ghost { fingerprint: fingerprint(key), code: encode(score) };
        });
    }

    /// Leaves every score about `kept` of what it is, as if that much time had passed.
    pub(super) fn fade(&mut self, kept: f32) {
        self.epoch = (self.epoch + (-kept.log2() * CODES_A_DOUBLING).round() as u8) % EPOCHS;
    }

    pub(super) fn limit(&mut self, bytes: u64) {
        self.most_buckets = Some((bytes / size_of::<u64>() as u64).max(1));
    }

    pub(super) fn bytes(&self) -> u64 {
        size_of_val(&*self.buckets) as u64
    }

    fn update<T>(
        &mut self,
        key: KeyHash,
        now: Tick,
        scale: Scale,
        change: impl FnOnce(&mut Bucket) -> T,
    ) -> T {
        if self.buckets.is_empty() {
            self.epoch_start = now;
        }
        self.fit(
            scale.records().div_ceil(RECORDS_A_BUCKET).min(self.most_buckets.unwrap_or(u64::MAX)),
        );
        if scale.turns(now.since(self.epoch_start)) >= EPOCH {
            (self.epoch, self.epoch_start) = ((self.epoch + 1) % EPOCHS, now);
        }
        // The low half of the hash, because the high half picks the learner's sample.
        let index = (u64::from(key.0 as u32) * self.buckets.len() as u64) >> u32::BITS;
        let word = &mut self.buckets[index as usize];
        let mut bucket = unpack(*word, self.epoch);
        let result = change(&mut bucket);
        *word = pack(bucket, self.epoch);
        result
    }

    /// Buckets are in order of hash, so each new one copies the old one that it overlaps most.
    fn fit(&mut self, len: u64) {
        let old_len = self.buckets.len() as u64;
        if len != old_len {
            let source = |index: u64| ((index as f64 + 0.5) * old_len as f64 / len as f64) as usize;
            self.buckets = (0..len)
                .map(|index| self.buckets.get(source(index)).copied().unwrap_or(0))
                .collect();
        }
    }
}

/// Bits that the index does not use, and that still vary among the learner's sample.
fn fingerprint(key: KeyHash) -> u8 {
    (key.0 >> u32::BITS) as u8
}

fn encode(score: f32) -> u8 {
    ((score.log2() * CODES_A_DOUBLING + CODE_OF_ONE).round() as u8).clamp(1, MAX_CODE)
}

fn decode(code: u8) -> f32 {
    ((f32::from(code) - CODE_OF_ONE) / CODES_A_DOUBLING).exp2()
}

fn unpack(word: u64, epoch: u8) -> Bucket {
    let epochs_idle = epoch.wrapping_sub((word >> EPOCH_SHIFT) as u8) % EPOCHS;
    std::array::from_fn(|way| {
        let bits = word >> (way as u32 * ENTRY_BITS);
        let code = (bits as u8 & MAX_CODE).saturating_sub(epochs_idle);
        Ghost { fingerprint: (bits >> CODE_BITS) as u8, code }
    })
}

fn pack(bucket: Bucket, epoch: u8) -> u64 {
    bucket.iter().rfold(u64::from(epoch), |word, entry| {
        word << ENTRY_BITS | u64::from(entry.fingerprint) << CODE_BITS | u64::from(entry.code)
    })
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    const START: u64 = Tick::PERIOD - 100;

    fn key(number: u64) -> KeyHash {
        KeyHash::of(&number.to_le_bytes())
    }

    fn holding(keys: Range<u64>, score: f32, scale: Scale) -> Ghosts {
        let mut ghosts = Ghosts::default();
        keys.for_each(|number| ghosts.put(key(number), score, Tick::new(START), scale));
        ghosts
    }

    fn count_known(ghosts: &mut Ghosts, keys: Range<u64>, scale: Scale) -> usize {
        keys.filter(|&number| ghosts.take(key(number), Tick::new(START), scale) > 0.0).count()
    }

    #[test]
    fn a_score_is_given_back_once() {
        let scale = Scale::new(100);
        let mut ghosts = holding(0..1, 4.0, scale);
        assert_eq!(ghosts.take(key(0), Tick::new(START), scale), 4.0);
        assert_eq!(ghosts.take(key(0), Tick::new(START), scale), 0.0);
    }

    #[test]
    fn repeated_refusals_raise_a_score_past_the_limit() {
        for code in 1..=MAX_CODE {
            let score = decode(code) + 1.0;
            assert!(score > COUNTS_UP_TO || encode(score) > code);
        }
    }

    #[test]
    fn a_score_halves_in_two_epochs_as_the_clock_wraps() {
        let scale = Scale::new(100);
        let mut ghosts = holding(0..1, 4.0, scale);
        ghosts.take(key(1), Tick::new(START + 801), scale);
        assert_eq!(ghosts.take(key(0), Tick::new(START + 1602), scale), 2.0);
    }

    #[test]
    fn high_scores_outlast_a_flood_of_low_ones() {
        let scale = Scale::new(1000);
        let mut ghosts = holding(0..200, 4.0, scale);
        (200..20_000).for_each(|number| ghosts.put(key(number), 1.0, Tick::new(START), scale));
        assert!(count_known(&mut ghosts, 0..200, scale) >= 198);
    }

    #[test]
    fn a_full_table_takes_four_bytes_a_record_and_seldom_errs() {
        let scale = Scale::new(10_000);
        let mut ghosts = holding(0..100_000, 1.0, scale);
        assert_eq!(ghosts.bytes(), 40_000);
        assert!(count_known(&mut ghosts, 100_000..110_000, scale) < 250);
        assert!(count_known(&mut ghosts, 90_000..100_000, scale) > 9500);
    }

    #[test]
    fn most_keys_survive_a_change_of_capacity() {
        for records in [800, 1200, 4000] {
            let mut ghosts = holding(0..500, 1.0, Scale::new(1000));
            assert!(count_known(&mut ghosts, 0..500, Scale::new(records)) > 325);
            assert_eq!(ghosts.bytes(), 4 * records);
        }
    }
}
