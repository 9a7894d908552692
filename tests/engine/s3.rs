//! The slow tier in a simulated bucket.

use std::ops::Range;
use std::sync::mpsc;

use thermocline::internals::{Simulation, Worker};
use thermocline::{Error, Options, Tier, TierProblem};
use thermocline_devices::Bucket;
use thermocline_devices::sim::{BUCKET, Failing, Machine};

use crate::support::{
    MIB, Rig, assert_loaded, eventually, get, key, load, noise, requests, small, value,
};

fn in_bucket(machine: Machine) -> Simulation {
    Simulation { in_bucket: true, ..Simulation::new(machine) }
}

fn cold_store(options: Options, numbers: Range<u64>) -> Rig {
    let rig = Rig::on(in_bucket(Machine::new(0, 4096)), options);
    load(&rig, numbers);
    rig.demote_all().unwrap();
    rig.settle().unwrap();
    rig
}

fn extents(machine: &Machine) -> Vec<(String, u64)> {
    let objects = machine.objects().into_iter().filter(|(name, _)| name.starts_with("extents/"));
    objects.map(|(name, bytes)| (name, bytes.len() as u64)).collect()
}

fn stored_bytes(machine: &Machine) -> u64 {
    extents(machine).iter().map(|(_, len)| len).sum()
}

/// Another machine with this one's fast tier: a copy of the store's directory.
fn copy_of_the_directory(rig: &Rig) -> impl Fn() -> thermocline::Result<thermocline::Db> + use<> {
    let (machine, options) = (rig.machine().clone(), rig.options.clone());
    machine.set_contents("copy", machine.contents("fast"));
    let elsewhere = Simulation { store_id: 2, ..Simulation::new(Machine::new(1, 4096)) };
    move || elsewhere.open_in(machine.disk("copy"), machine.bucket(), &options)
}

#[test]
fn objects_that_no_run_needs_are_deleted_but_not_from_under_a_reader() {
    let rig = cold_store(small(), 0..4000);
    let mut scan = rig.iter();
    scan.next().unwrap().unwrap();
    load(&rig, 0..4000);
    rig.compact().unwrap();
    rig.settle().unwrap();
    assert_eq!(scan.map(Result::unwrap).count(), 3999);
    rig.compact().unwrap();
    rig.settle().unwrap();
    assert_eq!(stored_bytes(rig.machine()), rig.stats().slow.used_bytes);
}

#[test]
fn a_bucket_never_holds_more_than_the_capacity() {
    let rig = cold_store(small().slow_capacity(2 * MIB), 0..1500);
    for number in (0..1500).cycle().take(40_000) {
        load(&rig, number..number + 1);
        assert!(number % 20 > 0 || stored_bytes(rig.machine()) <= 2 * MIB);
    }
    assert!(rig.stats().slow.io.written_bytes > 8 * MIB);
}

#[test]
fn orphans_go_from_every_page_of_the_listing_and_nothing_else_does() {
    let mut rig = cold_store(small(), 0..4000);
    rig.close();
    let (bucket, needed) = (rig.machine().bucket(), extents(rig.machine()));
    let own = needed[0].0.split_once('-').unwrap().0;
    let kept = ["extents/notes.txt".into(), format!("extents/{:032x}-{:016x}", 99, 1), "x".into()];
    let orphans = (1..20).map(|id| format!("{own}-{id:016x}"));
    orphans.chain(kept.clone()).for_each(|name| bucket.write(&name, b"?").unwrap());
    let before = rig.machine().objects();

    let reader = rig.simulation.open(&small().read_only(true)).unwrap();
    assert_loaded(&reader, 0..10);
    drop(reader);
    assert!(rig.machine().objects() == before, "a reader changed the bucket");

    rig.reopen();
    rig.settle().unwrap();
    let mut left = rig.machine().objects();
    assert!(kept.iter().all(|name| left.remove(name).is_some()));
    left.retain(|name, _| !name.starts_with("labels/"));
    assert!(left.keys().eq(needed.iter().map(|(name, _)| name)));
}

#[test]
fn in_an_outage_the_fast_tier_goes_on_until_it_is_full_and_then_all_resumes() {
    let rig = cold_store(small(), 0..2000);
    rig.machine().set_failing(BUCKET, Failing::Everything);
    let put = |number| rig.put(key(number), value(number, 1000));
    let (refused, error) = (2000..).find_map(|number| Some((number, put(number).err()?))).unwrap();
    assert!(matches!(error, Error::SlowTierFailing { .. }), "{error}");
    assert!(rig.stats().fast.live_bytes > MIB / 2);
    assert_loaded(&rig, 2000..refused);
    assert_eq!(get(&rig, "absent"), None);
    assert!(rig.get(key(7)).unwrap_err().to_string().starts_with("cannot read s3://simulated: "));

    rig.machine().set_failing(BUCKET, Failing::No);
    load(&rig, refused..refused + 2000);
    assert_loaded(&rig, 0..refused + 2000);
    assert_eq!(rig.stats().slow.error, None);
}

#[test]
fn a_failed_removal_of_orphans_is_reported_and_tried_again_by_itself() {
    let rig = Rig::on(Simulation { threads: true, ..in_bucket(Machine::new(0, 4096)) }, small());
    // More than a scan reads ahead, so that it holds on to its run.
    let demote = || {
        load(&rig, 0..40);
        rig.demote_all().unwrap();
    };
    demote();
    let mut scan = rig.iter();
    scan.next().unwrap().unwrap();
    demote();
    rig.compact().unwrap();
    rig.settle().unwrap();

    rig.machine().set_failing(BUCKET, Failing::Everything);
    drop(scan);
    eventually(|| rig.stats().slow.error.is_some());
    rig.machine().set_failing(BUCKET, Failing::No);
    eventually(|| rig.stats().slow.error.is_none());
    eventually(|| stored_bytes(rig.machine()) == rig.stats().slow.used_bytes);
}

#[test]
fn an_object_that_is_missing_short_or_changed_is_damage_and_is_named() {
    for harm in 0..3 {
        let mut rig = cold_store(small(), 0..10);
        let (bucket, (name, _)) = (rig.machine().bucket(), extents(rig.machine()).remove(0));
        let mut bytes = rig.machine().objects()[&name].to_vec();
        bytes[600] ^= 1;
        match harm {
            0 => bucket.delete(std::slice::from_ref(&name)).unwrap(),
            1 => bucket.write(&name, &bytes[..550]).unwrap(),
            _ => bucket.write(&name, &bytes).unwrap(),
        }
        rig.reopen();
        let is_named = |error: &Error| matches!(error, Error::Damaged { tier: Tier::Slow, path, .. } if path.ends_with(&name));
        assert!(is_named(&rig.get(key(0)).unwrap_err()));
        assert!(is_named(&rig.iter().next().unwrap().unwrap_err()));
        load(&rig, 10..6000);
        assert_loaded(&rig, 10..6000);
        rig.close();
        assert!(rig.simulation.check().unwrap().findings.iter().any(is_named));
    }
}

#[test]
fn a_copy_of_the_directory_is_refused_once_the_original_has_been_opened() {
    let mut rig = cold_store(small(), 0..100);
    rig.close();
    let open_copy = copy_of_the_directory(&rig);
    rig.reopen();
    let before = rig.machine().objects();
    let error = open_copy().unwrap_err();
    assert!(matches!(error, Error::WrongTier { problem: TierProblem::Outdated, .. }), "{error}");
    assert!(rig.machine().objects() == before);
}

#[test]
fn a_store_stops_migrating_once_a_copy_of_its_directory_has_taken_the_bucket() {
    let rig = cold_store(small(), 0..100);
    let copy = copy_of_the_directory(&rig)().unwrap();
    rig.delete_range(..).unwrap();
    load(&rig, 100..200);
    assert!(rig.demote_all().unwrap_err().to_string().contains("taken over by a copy"));
    assert!(rig.settle().is_err());
    drop(rig);
    assert_loaded(&copy, 0..100);
}

#[test]
fn of_two_copies_that_open_at_the_same_moment_only_one_can_change_the_bucket() {
    for has_migrated in [false, true] {
        let mut rig = cold_store(small(), 0..100);
        rig.close();
        let (open_copy, (sender, opened)) = (copy_of_the_directory(&rig), mpsc::channel());
        // By the time that the original reads a segment, it has found its label to be current.
        let mut has_read_the_label = false;
        let mut once = Some(move || {
            let copy = open_copy().unwrap();
            if has_migrated {
                load(&copy, 100..200);
                copy.demote_all().unwrap();
            }
            sender.send(copy).unwrap();
        });
        rig.machine().on_read(Some(Box::new(move |disk| {
            once.take_if(|_| has_read_the_label).into_iter().for_each(|open| open());
            has_read_the_label |= disk == BUCKET;
        })));
        let error = rig.try_reopen().unwrap_err();
        assert!(matches!(error, Error::WrongTier { problem: TierProblem::TakenOver, .. }));
        let copy = opened.recv().unwrap();
        load(&copy, 100..300);
        copy.demote_all().unwrap();
        assert_loaded(&copy, 0..300);
    }
}

#[test]
fn whichever_request_of_a_merge_fails_no_old_copy_opens_without_its_objects() {
    let mut faults = 0;
    for (failing, seed) in (0..20).flat_map(|failing| (0..4).map(move |seed| (failing, seed))) {
        let rig = cold_store(small(), 0..10);
        load(&rig, 10..20);
        rig.demote_all().unwrap();
        let open_copy = copy_of_the_directory(&rig);
        rig.machine().reseed(seed);
        rig.machine().fail_at(rig.machine().io_count() + failing);
        let _ = rig.compact();
        if rig.machine().last_fault().is_some_and(|(disk, _)| disk == BUCKET) {
            faults += 1;
            // Writing an extent deletes the objects that have been freed.
            rig.ingest().unwrap().put("a", noise(0, 100_000)).unwrap();
            open_copy().into_iter().for_each(|copy| assert_loaded(&copy, 0..20));
        }
    }
    assert!(faults >= 4 * 7, "{faults}");
}

#[test]
fn a_store_opens_after_a_failure_in_each_of_two_commits() {
    for (first, second) in (0..12).flat_map(|first| (0..12).map(move |second| (first, second))) {
        let mut rig = cold_store(small(), 0..10);
        for failing in [first, second] {
            let _ = rig.put("k", "v");
            rig.machine().fail_at(rig.machine().io_count() + failing);
            let _ = rig.demote_all();
        }
        let _ = rig.compact();
        rig.machine().power_loss();
        // The second fault may still be waiting for its request.
        (0..2).find(|_| rig.try_reopen().is_ok());
        rig.reopen();
        assert_loaded(&rig, 0..10);
    }
}

#[test]
fn in_an_outage_migration_makes_one_attempt_to_fetch_filters_and_the_rest_later() {
    let mut rig = cold_store(small(), 0..12_000);
    rig.compact().unwrap();
    rig.reopen();
    // Reads in vain make the run's range filters wanted. Only its first extents have theirs copied.
    for number in (11_605..12_000).step_by(40) {
        assert_eq!(rig.without_heat().range(key(number) + "a"..key(number) + "b").count(), 0);
    }
    rig.machine().set_failing(BUCKET, Failing::Everything);
    assert_eq!(requests(&rig, || _ = rig.step(Worker::Migrator)).1, 1);
    rig.machine().set_failing(BUCKET, Failing::No);
    load(&rig, 0..1);
    assert!(requests(&rig, || rig.demote_all().unwrap()).1 > 1);
    assert_eq!(rig.stats().slow.error, None);
}

#[test]
fn a_prefix_with_anything_else_in_it_is_refused_and_left_alone() {
    let taken = cold_store(small(), 0..0).machine().clone();
    let (foreign, unlabelled) = (Machine::new(0, 4096), Machine::new(0, 4096));
    foreign.bucket().write("photo.jpg", b"?").unwrap();
    unlabelled.bucket().write(&format!("extents/{:032x}-{:016x}", 99, 1), b"?").unwrap();
    for machine in [taken, foreign, unlabelled] {
        let before = machine.objects();
        machine.set_contents("fast", Vec::new());
        let error = Simulation { store_id: 2, ..in_bucket(machine.clone()) }.open(&small());
        assert!(matches!(error, Err(Error::ForeignData { .. } | Error::WrongTier { .. })));
        assert!(machine.objects() == before && machine.contents("fast").is_empty());
    }
}

#[test]
fn the_label_of_a_failed_creation_is_not_foreign_whenever_it_arrives() {
    for (seed, failing) in (0..250).flat_map(|seed| (0..12).map(move |failing| (seed, failing))) {
        let machine = Machine::new(seed, 4096);
        machine.fail_at(failing);
        assert!(in_bucket(machine.clone()).open(&small()).is_err());
        let again = Simulation { store_id: 2, ..in_bucket(machine) }.open(&small());
        assert_eq!(again.err().map(|error| error.to_string()), None, "{seed}, {failing}");
    }
}
