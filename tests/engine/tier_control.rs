//! What a caller can ask of the tiers, and what that costs.

use std::sync::Arc;

use thermocline::internals::Simulation;
use thermocline::{Error, FullCause, Options, Placement, Prefix, Stats, Tier, TryGet};
use thermocline_devices::sim::{HddModel, Machine};

use crate::support::{MIB, Rig, assert_loaded, key, load, noise, requests, small, tier};

#[test]
fn promote_and_demote_move_just_their_range() {
    let rig = Rig::new();
    load(&rig, 0..3000);
    rig.demote_all().unwrap();
    rig.promote(key(100)..key(600)).unwrap();
    rig.demote(key(200)..=key(300)).unwrap();
    let fast: Vec<_> =
        (0..3000).filter(|&number| tier(&rig, key(number)) == Some(Tier::Fast)).collect();
    assert!(fast.into_iter().eq((100..200).chain(301..600)));
    assert!(matches!(rig.promote(..), Err(Error::Full { cause: FullCause::Pinned, .. })));
    assert_loaded(&rig, 0..3000);
}

#[test]
fn reads_without_heat_promote_nothing_and_keep_nothing_hot() {
    let rig = Rig::new();
    let batch_job = rig.without_heat();
    load(&rig, 0..200);
    for round in 1..8 {
        assert_loaded(&batch_job, 0..200);
        batch_job.multi_get(&[key(0)]).unwrap();
        rig.snapshot().get_in(&batch_job, key(0)).unwrap();
        load(&rig, round * 500..round * 500 + 500);
        rig.settle().unwrap();
    }
    assert!((0..200).all(|number| tier(&rig, key(number)) == Some(Tier::Slow)));
    assert_eq!((rig.stats().migration.promoted, rig.stats().memory.cache), (0, 0));
}

#[test]
fn try_get_never_reads_the_slow_tier() {
    let mut rig = Rig::new();
    load(&rig, 0..3000);
    rig.reopen();
    let answers = || {
        assert_eq!(rig.try_get(key(0)).unwrap(), TryGet::SlowTier);
        assert!(matches!(rig.try_get(key(2999)).unwrap(), TryGet::Ready(Some(_))));
        assert_eq!(rig.try_get(key(5) + "absent").unwrap(), TryGet::Ready(None));
    };
    assert_eq!(requests(&rig, answers).1, 0);
    assert_loaded(&rig, 0..1);
    assert!(matches!(rig.try_get(key(0)).unwrap(), TryGet::Ready(Some(_))));
}

#[test]
fn keys_alone_are_had_without_reading_the_fast_tier() {
    let mut rig = Rig::new();
    load(&rig, 0..500);
    rig.reopen();
    let reads = || {
        assert!(rig.iter().keys().rev().map(Result::unwrap).eq((0..500).rev().map(key)));
        assert!(rig.contains_key(key(3)).unwrap() && !rig.contains_key(key(500)).unwrap());
    };
    assert_eq!(requests(&rig, reads), (0, 0, 0));
}

#[test]
fn estimates_are_close_and_read_no_record() {
    let rig = Rig::new();
    (0..20_000).map(|step| step * 7919 % 20_000).for_each(|number| load(&rig, number..number + 1));
    rig.delete_range(key(15_000)..).unwrap();
    for (start, end, records) in [(0, 20_000, 15_000), (2000, 9000, 7000), (16_000, 17_000, 0)] {
        let estimate = || rig.estimate(key(start)..key(end)).unwrap();
        assert_eq!(requests(&rig, || _ = estimate()).1, 0);
        let bytes = estimate().fast_bytes + estimate().slow_bytes;
        assert!(estimate().records.abs_diff(records) <= records / 20, "{:?}", estimate());
        assert!((records * 500..=records * 620).contains(&bytes), "{:?}", estimate());
    }
}

#[test]
fn multi_get_reads_cold_blocks_in_disk_order() {
    let rig = Rig::new();
    load(&rig, 0..5000);
    rig.demote_all().unwrap();
    rig.machine().start_trace();
    rig.multi_get(&Vec::from_iter((0..200).map(|step| key(step * 7919 % 5000)))).unwrap();
    let offsets: Vec<_> =
        rig.machine().trace().iter().filter(|io| io.disk == "slow").map(|io| io.offset).collect();
    assert!(offsets.len() > 50 && offsets.is_sorted_by(|a, b| a < b));
}

#[test]
fn nine_in_ten_scans_of_an_empty_prefix_touch_no_slow_tier() {
    let numbered: fn(u64) -> String = |id| format!("user/{id:08}/");
    let scattered: fn(u64) -> String =
        |id| format!("{:016x}", id.wrapping_mul(0x9e37_79b9_7f4a_7c15))[..8].into();
    for prefix in [numbered, scattered] {
        let mut rig = Rig::with(0, small().fast_capacity(4 * MIB).memory(4 * MIB));
        for id in (0..30_000).map(|step| step * 7919 % 30_000 * 2) {
            rig.put(prefix(id) + "name", noise(id, 300)).unwrap();
        }
        rig.demote_all().unwrap();
        rig.reopen();
        assert!(rig.stats().slow.runs >= 5);
        let touches = |id: &u64| {
            requests(&rig, || assert!(rig.range(Prefix(prefix(*id))).next().is_none())).1 > 0
        };
        let touching = (0..2000).map(|step| step * 30 + 1).filter(touches).count();
        assert!(touching <= 200, "{touching} of 2,000");
        assert!((0..60_000).step_by(100).all(|id| rig.prefix(prefix(id)).count() == 1));
    }
}

#[test]
fn a_full_cold_scan_reaches_half_of_the_modelled_sequential_rate() {
    let simulation = Simulation::new(Machine::new(0, 4096));
    let hdd = Arc::new(HddModel::new(simulation.machine.disk("slow"), false));
    let db =
        simulation.open_on(simulation.machine.disk("fast"), hdd.clone(), &Options::new()).unwrap();
    for run in 0..3 {
        let mut ingest = db.ingest().unwrap();
        (0..2000)
            .for_each(|number| ingest.put(key(number * 3 + run), noise(number, 10_000)).unwrap());
        ingest.finish().unwrap();
    }
    for is_forward in [true, false] {
        let before = hdd.cost().busy;
        assert_eq!(if is_forward { db.iter().count() } else { db.iter().rev().count() }, 6000);
        let rate = db.stats().slow.used_bytes as f64 / (hdd.cost().busy - before).as_secs_f64();
        assert!(rate >= 100e6, "{rate} bytes a modelled second");
    }
}

#[test]
fn stats_round_trip_through_serde() {
    let rig = Rig::new();
    load(&rig, 0..3000);
    let json = serde_json::to_value(rig.stats()).unwrap();
    assert_eq!(
        (&json["writes"]["commits"], &json["slow"]["io"]["path"]),
        (&3000.into(), &"simulated".into())
    );
    assert_eq!(serde_json::from_value::<Stats>(json).unwrap(), rig.stats());
}

#[test]
fn migrations_merges_stalls_and_recovery_are_traced() {
    let file = Arc::new(tempfile::NamedTempFile::new().unwrap());
    let subscriber =
        tracing_subscriber::fmt().with_writer(Arc::new(file.reopen().unwrap())).finish();
    // For the whole process: `tracing` remembers a call site as unwanted if any thread finds it so.
    tracing::subscriber::set_global_default(subscriber).unwrap();
    let rig = Rig::new();
    load(&rig, 0..10_000);
    rig.settle().unwrap();
    let log = std::fs::read_to_string(file.path()).unwrap();
    for event in
        ["recovery: thermocline::store: opened", "demoted a run", "merged", "waiting for migration"]
    {
        assert!(log.contains(event), "no {event:?}");
    }
}

#[test]
fn compacting_leaves_one_run_without_the_overwritten_records() {
    let rig = Rig::new();
    for _ in 0..3 {
        load(&rig, 0..1000);
        rig.demote_all().unwrap();
    }
    rig.compact().unwrap();
    assert_eq!((rig.stats().slow.runs, rig.stats().slow.records), (1, 1000));
    assert_loaded(&rig, 0..1000);
}

#[test]
fn compacting_says_so_when_an_iterator_pins_the_space_that_it_needs() {
    for in_bucket in [false, true] {
        let simulation = Simulation { in_bucket, ..Simulation::new(Machine::new(0, 4096)) };
        let rig = Rig::on(simulation, small().slow_capacity(8 * MIB));
        for run in 0..2 {
            let mut ingest = rig.ingest().unwrap();
            (0..2500).for_each(|n| ingest.put(key(2 * n + run), noise(n, 1000)).unwrap());
            ingest.finish().unwrap();
        }
        let mut scan = rig.iter();
        scan.next().unwrap().unwrap();
        let refusal = rig.compact();
        let is_pinned = matches!(refusal, Err(Error::Full { cause: FullCause::Snapshots, .. }));
        assert!(is_pinned, "{refusal:?}");
        assert_eq!(scan.map(Result::unwrap).count(), 4999);
        rig.compact().unwrap();
        assert_eq!((rig.stats().slow.runs, rig.stats().slow.records), (1, 5000));
    }
}

#[test]
fn more_records_can_be_promoted_than_the_index_has_memory_for() {
    let rig = Rig::with(0, small().fast_capacity(64 * MIB).memory(MIB));
    let mut ingest = rig.ingest().unwrap();
    (0..40_000).for_each(|number| ingest.put(key(number), "v").unwrap());
    ingest.finish().unwrap();
    rig.promote(..).unwrap();
    rig.settle().unwrap();
    assert!(rig.stats().fast.run_records > 20_000);
    assert!((0..40_000).all(|number| tier(&rig, key(number)) == Some(Tier::Fast)));
}

#[test]
fn many_always_slow_keyspaces_are_demoted_together_and_others_stay() {
    let rig = Rig::new();
    let create = |number| {
        let keyspace = rig.create_keyspace(&key(number)).unwrap();
        if number % 2 == 0 {
            keyspace.set_placement(Placement::Slow).unwrap();
        }
        keyspace
    };
    let keyspaces = Vec::from_iter((0..200).map(create));
    keyspaces.iter().for_each(|keyspace| keyspace.put("k", "v").unwrap());
    keyspaces[1].promote(..).unwrap();
    rig.settle().unwrap();
    assert!(rig.stats().migration.passes <= 2);
    for pair in keyspaces.chunks(2) {
        assert_eq!([tier(&pair[0], "k"), tier(&pair[1], "k")], [Tier::Slow, Tier::Fast].map(Some));
    }
    assert!(keyspaces[1].is_covered(..).unwrap());
}
