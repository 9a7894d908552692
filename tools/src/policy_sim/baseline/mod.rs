//! Well-known replacement policies, to measure the engine's against. Each promotes on every miss.

mod arc;
mod lru;
mod ranked;
mod s3_fifo;

use thermocline::internals::DlkSimulator;

use self::arc::Arc;
use self::lru::Lru;
use self::s3_fifo::S3Fifo;
use crate::policy::Baseline;
use crate::policy_sim::{Accesses, Counts};

/// Keys in the order of their insertion.
type Queue = hashlink::LinkedHashSet<u32>;

/// `records` is at least 1. LRU, LFU and LRU-2 evict `batch` of them together; the others, one.
pub(super) fn run(accesses: &Accesses, baseline: Baseline, records: usize, batch: usize) -> Counts {
    match baseline {
        Baseline::Lru => count(accesses, Lru::new(records, batch), Lru::access),
        Baseline::Lfu => ranked::lfu(accesses, records, batch),
        Baseline::Lru2 => ranked::lru_2(accesses, records, batch),
        Baseline::Arc => count(accesses, Arc::new(records), Arc::access),
        Baseline::S3Fifo => {
            count(accesses, S3Fifo::new(records, accesses.id_limit), S3Fifo::access)
        }
        Baseline::Dlk => {
            count(accesses, DlkSimulator::new(records), |dlk, id| dlk.access(id.into()))
        }
        Baseline::Opt => ranked::opt(accesses, records),
    }
}

fn count<T>(accesses: &Accesses, mut tier: T, is_hit: impl Fn(&mut T, u32) -> bool) -> Counts {
    accesses.play(|id| {
        let is_hit = is_hit(&mut tier, id);
        (is_hit, u64::from(!is_hit))
    })
}

#[cfg(test)]
mod tests {
    use clap::ValueEnum;

    use super::*;
    use crate::datagen::AccessPattern;

    fn generate(text: &str, keys: u32, requests: usize) -> Accesses {
        Accesses::generate(AccessPattern::parse(text).unwrap().unwrap(), keys, requests, 1).unwrap()
    }

    fn hits(accesses: &Accesses, baseline: Baseline, records: usize, batch: usize) -> u64 {
        run(accesses, baseline, records, batch).hits
    }

    fn hits_on(ids: impl IntoIterator<Item = u32>, baseline: Baseline, records: usize) -> u64 {
        let mut accesses = generate("loop", 1000, 1);
        accesses.ids = ids.into_iter().collect();
        hits(&accesses, baseline, records, 1)
    }

    #[test]
    fn the_textbook_reference_string_has_its_known_faults() {
        let pages = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1];
        assert_eq!(20 - hits_on(pages, Baseline::Lru, 3), 12);
        assert_eq!(20 - hits_on(pages, Baseline::Opt, 3), 9);
    }

    #[test]
    fn a_scan_flushes_only_lru() {
        for &baseline in Baseline::value_variants() {
            let ids = [1, 2, 1, 2, 1, 2].into_iter().chain(100..200).chain([1, 2]);
            let expected = if baseline == Baseline::Lru { 4 } else { 6 };
            assert_eq!(hits_on(ids, baseline, 10), expected, "{baseline:?}");
        }
    }

    #[test]
    fn none_beats_opt_and_with_room_for_all_only_first_accesses_miss() {
        for pattern in ["zipf", "loop:7", "palindrome", "moving"] {
            let accesses = generate(pattern, 100, 3000);
            for &baseline in Baseline::value_variants() {
                for records in [1, 2, 3, 30] {
                    let best = hits(&accesses, Baseline::Opt, records, 1);
                    assert!(hits(&accesses, baseline, records, 1) <= best, "{baseline:?}");
                }
                let misses = 3000 - hits(&accesses, baseline, accesses.keys, 1);
                assert_eq!(misses, accesses.keys as u64, "{baseline:?}");
            }
        }
    }
}
