use std::collections::{BTreeMap, BTreeSet};

use super::Algorithm::{self, *};
use super::coordinator::TIE;
use super::{Settings, classify};

const ALL: [Algorithm; 5] = [Forward, ForwardByKey, ForwardByTime, Backward, BackwardParallel];

/// Skewed, with popularity that drifts, and with some slices empty.
fn random_log(rng: &mut fastrand::Rng, slices: usize, accesses: usize, keys: u32) -> Vec<Vec<u32>> {
    let drift = rng.u32(..3);
    let slice = |time| {
        let len = rng.usize(..=accesses);
        (0..len).map(|_| (rng.f64().powi(3) * f64::from(keys)) as u32 + time * drift / 8).collect()
    };
    (0..slices as u32).map(slice).collect()
}

fn by_definition(log: &[Vec<u32>], alpha: f64) -> BTreeMap<u32, f64> {
    let mut estimates = BTreeMap::new();
    for (age, slice) in (0..).zip(log.iter().rev()) {
        for &id in BTreeSet::from_iter(slice) {
            *estimates.entry(id).or_default() += alpha * (1.0 - alpha).powi(age);
        }
    }
    estimates
}

#[test]
fn every_algorithm_finds_the_hot_set_of_the_definition_up_to_ties() {
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (slices, accesses, keys) = (rng.usize(..250), rng.usize(1..60), rng.u32(1..300));
        let log = random_log(&mut rng, slices, accesses, keys);
        let alpha = [0.01, 0.05, 0.3, 0.5, 0.9][rng.usize(..5)];
        let settings =
            Settings { top: rng.usize(..keys as usize + 9), alpha, threads: rng.usize(1..6) };
        let exact = by_definition(&log, alpha);
        for algorithm in ALL {
            let case = format!("seed {seed}, {algorithm:?}");
            let found = classify(&log, algorithm, settings);
            let hot = BTreeMap::from_iter(found.hot.iter().copied());
            assert_eq!(hot.len(), settings.top.min(exact.len()), "{case}");
            assert!(found.hot.is_sorted_by(|a, b| a.1 >= b.1), "{case}");

            let coldest_hot = hot.keys().map(|id| exact[id]).fold(f64::INFINITY, f64::min);
            let unread = (1.0 - alpha).powi(found.slices_read as i32);
            for (id, &estimate) in &exact {
                let Some(&given) = hot.get(id) else {
                    assert!(estimate <= coldest_hot * (1.0 + 2.0 * TIE), "{case}: {id} is hot");
                    continue;
                };
                assert!(0.0 < given && given <= estimate * (1.0 + TIE), "{case}");
                assert!(estimate <= given * (1.0 + TIE) + unread, "{case}");
            }
            assert_eq!(classify(&log, algorithm, settings), found, "{case}");
        }
    }
}

#[test]
fn a_record_counts_once_in_a_slice() {
    let log = [vec![1u32, 2], vec![3, 3, 3], vec![1]];
    for algorithm in ALL {
        let found = classify(&log, algorithm, Settings { top: 9, alpha: 0.5, threads: 2 });
        assert_eq!(found.hot, [(1, 0.625), (3, 0.25), (2, 0.125)], "{algorithm:?}");
    }
}

#[test]
fn backward_reads_the_tail_and_holds_a_part_of_the_records() {
    let log = random_log(&mut fastrand::Rng::with_seed(1), 3000, 200, 20_000);
    let settings = Settings { top: 100, alpha: 0.05, threads: 3 };
    let forward = classify(&log, Forward, settings);
    assert_eq!(forward.slices_read, log.len());
    assert_eq!(forward.peak_entries, by_definition(&log, 0.05).len());
    for algorithm in [Backward, BackwardParallel] {
        let found = classify(&log, algorithm, settings);
        assert!(found.slices_read < 600 && found.peak_entries < forward.peak_entries / 3);
    }
}

#[test]
fn neither_ties_nor_idle_workers_have_the_whole_log_read() {
    let log = vec![[1u32, 2]; 5000];
    for algorithm in [Backward, BackwardParallel] {
        let found = classify(&log, algorithm, Settings { top: 1, alpha: 0.05, threads: 8 });
        assert!(found.hot[0].0 == 1 && found.slices_read < 500, "{found:?}");
    }
}

#[test]
fn an_estimate_too_small_for_a_float_stays_above_zero() {
    let mut log = vec![vec![1u32]; 2000];
    log[0].push(2);
    for algorithm in ALL {
        let found = classify(&log, algorithm, Settings { top: 2, alpha: 0.9, threads: 2 });
        assert!(matches!(found.hot[..], [(1, _), (2, estimate)] if estimate > 0.0), "{found:?}");
    }
}
