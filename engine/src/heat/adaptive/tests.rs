//! The policy as a whole, on generated workloads.

use std::collections::{BTreeMap, HashMap, VecDeque};

use crate::Policy;
use crate::heat::{Capacity, Cell, HeatTable, Simulator, Tick};
use crate::keys::KeyHash;

const RECORDS: usize = 2000;
const KEYS: u64 = 10 * RECORDS as u64;
const WARM_UP: usize = 40 * RECORDS;

/// Accesses to `KEYS` keys, of which the hottest start at `first`.
type Workload = fn(first: u64, len: usize) -> Vec<u64>;

/// 95% of the accesses go to keys that fill 80% of the tier.
fn hotspot(first: u64, len: usize) -> Vec<u64> {
    let mut rng = fastrand::Rng::with_seed(first + len as u64);
    let mut rank = || match rng.f64() < 0.95 {
        true => rng.u64(..RECORDS as u64 * 4 / 5),
        false => rng.u64(..KEYS),
    };
    (0..len).map(|_| (first + rank()) % KEYS).collect()
}

/// With an exponent of about 1.
fn zipf(first: u64, len: usize) -> Vec<u64> {
    let mut rng = fastrand::Rng::with_seed(first + len as u64);
    (0..len).map(|_| (first + (KEYS as f64).powf(rng.f64()) as u64) % KEYS).collect()
}

/// From 0, which is the most popular of the `keys`.
fn zipf_ranks(exponent: f64, keys: u64, len: usize) -> Vec<u64> {
    let (mut rng, power) = (fastrand::Rng::with_seed(keys), 1.0 - exponent);
    let total = (keys as f64).powf(power) - 1.0;
    (0..len).map(|_| (1.0 + rng.f64() * total).powf(1.0 / power) as u64 - 1).collect()
}

fn simulator(evicted_share: f64) -> Simulator {
    Simulator::new(Policy::Adaptive, RECORDS, evicted_share).unwrap()
}

fn run(simulator: &mut Simulator, keys: &[u64]) -> Vec<bool> {
    keys.iter().map(|&key| simulator.access(key)).collect()
}

fn run_lru(keys: &[u64]) -> Vec<bool> {
    let (mut times, mut order) = (HashMap::new(), BTreeMap::new());
    let access = |(time, &key)| {
        let is_hit = times.insert(key, time).and_then(|last| order.remove(&last)).is_some();
        order.insert(time, key);
        if order.len() > RECORDS {
            order.pop_first();
        }
        is_hit
    };
    keys.iter().enumerate().map(access).collect()
}

fn percent(hits: &[bool]) -> f64 {
    100.0 * hits.iter().filter(|&&is_hit| is_hit).count() as f64 / hits.len() as f64
}

/// The hit ratio at the end of the warm-up.
fn settled(hits: &[bool]) -> f64 {
    percent(&hits[WARM_UP * 3 / 4..WARM_UP])
}

/// The accesses after the warm-up until the hit ratio has been `goal` for half a turn.
fn accesses_to_reach(goal: f64, hits: &[bool]) -> usize {
    let is_reached =
        |&end: &usize| percent(&hits[WARM_UP + end - RECORDS / 2..][..RECORDS / 2]) >= goal;
    (RECORDS / 2..hits.len() - WARM_UP).step_by(RECORDS / 10).find(is_reached).unwrap()
}

#[test]
fn a_steady_zipf_law_is_served_better_than_by_lru_with_few_promotions() {
    let (keys, mut simulator) = (zipf(0, WARM_UP), simulator(0.05));
    let hits = run(&mut simulator, &keys);
    assert!(settled(&hits) > settled(&run_lru(&keys)) + 4.0);
    assert!(simulator.promotions() < hits.iter().filter(|&&is_hit| !is_hit).count() as u64 * 2 / 3);
}

#[test]
fn a_pass_over_every_key_costs_under_two_points() {
    for (workload, evicted_share) in [(zipf as Workload, 0.05), (hotspot, 0.05), (hotspot, 0.12)] {
        let after = |pass: &[u64]| {
            let mut simulator = simulator(evicted_share);
            run(&mut simulator, &[&workload(0, WARM_UP), pass].concat());
            percent(&run(&mut simulator, &workload(0, RECORDS)))
        };
        let without = after(&[]);
        // Hottest first, coldest first, and scattered.
        for stride in [1, KEYS - 1, 7919] {
            let with = after(&Vec::from_iter((0..KEYS).map(|step| step * stride % KEYS)));
            assert!(with > without - 2.0, "{without} fell to {with} with a stride of {stride}");
        }
    }
}

#[test]
fn a_batch_job_that_reads_and_then_writes_every_key_is_not_taken_for_a_move() {
    let after = |job: &[u64]| {
        let mut simulator = simulator(0.05);
        run(&mut simulator, &[&zipf(0, WARM_UP), job].concat());
        percent(&run(&mut simulator, &zipf(0, RECORDS)))
    };
    let (without, with) = (after(&[]), after(&Vec::from_iter((0..2 * KEYS).map(|it| it / 2))));
    assert!(with > without - 2.0, "{without} fell to {with}");
}

#[test]
fn a_moved_hot_set_is_found_in_half_as_many_accesses_again_as_lru_needs() {
    for evicted_share in [0.05, 0.12] {
        let keys = [hotspot(0, WARM_UP), hotspot(KEYS / 2, 10 * RECORDS)].concat();
        let [ours, lru] = [run(&mut simulator(evicted_share), &keys), run_lru(&keys)]
            .map(|hits| accesses_to_reach(settled(&hits) - 5.0, &hits));
        assert!(2 * ours <= 3 * lru, "{ours} against {lru}");
    }
}

#[test]
fn a_moved_zipf_law_is_soon_served_as_well_as_by_lru() {
    type NewKey = fn(rank: u64) -> u64;
    let moves: [(_, NewKey); 3] = [
        ("every key", |rank| rank + 100 * KEYS),
        ("every other key", |rank| rank + rank % 2 * 100 * KEYS),
        ("new keys on top", |rank| rank.wrapping_sub(RECORDS as u64 / 2)),
    ];
    for (exponent, keys) in [(0.8, KEYS / 2), (0.8, 2 * KEYS), (0.99, KEYS), (1.2, 5 * KEYS)] {
        let ranks = zipf_ranks(exponent, keys, WARM_UP + 5 * RECORDS);
        for (name, moved) in moves {
            let mut keys = ranks.clone();
            keys[WARM_UP..].iter_mut().for_each(|rank| *rank = moved(*rank));
            let hits = [run(&mut simulator(0.05), &keys), run_lru(&keys)];
            let goal = settled(&hits[1]) - 5.0;
            let [ours, lru] = hits.each_ref().map(|hits| accesses_to_reach(goal, hits));
            assert!(2 * ours <= 3 * lru, "{exponent}, {name}: {ours} against {lru}");
            let [ours, lru] = hits.map(|hits| percent(&hits[WARM_UP..]));
            assert!(ours > lru - 2.0, "{exponent}, {name}: {ours}% against {lru}%");
        }
    }
}

#[test]
fn a_load_neither_favours_its_keys_later_nor_has_newcomers_refused() {
    let heat = HeatTable::for_test(Policy::Adaptive, 0);
    heat.resize(Capacity { records: RECORDS as u64, is_full: true, has_rows: false });
    let hash = |key: u64| KeyHash::of(&key.to_le_bytes());
    let mut resident = VecDeque::new();
    for key in 0..KEYS {
        resident.push_back((heat.enter(heat.arrival(&[], hash(key))), hash(key)));
        let leaving = (resident.len() > RECORDS).then(|| resident.pop_front()).flatten();
        leaving.into_iter().for_each(|(slot, hash)| heat.leave(slot, Some(hash)));
    }
    let last_to_leave = (0..KEYS - RECORDS as u64).rev().take(RECORDS / 4);
    let as_new = |&key: &u64| heat.miss(&[], hash(key)).is_some_and(|cell| cell.weight == 1.0);
    let count = last_to_leave.filter(as_new).count();
    assert!(count > RECORDS / 4 * 9 / 10, "{count}");
}

#[test]
fn much_of_a_loop_that_does_not_fit_is_kept() {
    let keys = Vec::from_iter((0..2 * RECORDS as u64).cycle().take(WARM_UP));
    let hits = settled(&run(&mut simulator(0.05), &keys));
    assert!(hits > 40.0, "{hits} of a possible 50");
}

#[test]
fn heats_stay_finite_whatever_the_capacity_does() {
    let mut rng = fastrand::Rng::with_seed(1);
    let heat = HeatTable::for_test(Policy::Adaptive, Tick::PERIOD - 5000);
    let probe = heat.insert();
    for _ in 0..50 {
        heat.resize(Capacity {
            records: 1 << rng.u32(..20),
            is_full: rng.bool(),
            has_rows: rng.bool(),
        });
        for _ in 0..500 {
            let hash = KeyHash::of(&rng.u8(..).to_le_bytes());
            if let Some(slot) = heat.miss(&[], hash).map(|cell| heat.enter(cell)) {
                heat.touch(slot, &[], hash);
                heat.leave(slot, rng.bool().then_some(hash));
            }
        }
        for (weight, age) in [(0.0, 0), (1.0, 300), (1e6, Tick::MAX_AGE)] {
            heat.restore(probe, Cell { weight, last: heat.now().back(age) });
            assert!((0.0..f32::INFINITY).contains(&heat.heat(probe, heat.now())));
        }
    }
}
