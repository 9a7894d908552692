//! Injected faults, the read hook and the cost model.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::sync::mpsc;
use std::time::Duration;

use thermocline_devices::sim::{Failing, HddCost, HddModel, IoEvent, IoKind, Machine};
use thermocline_devices::{AlignedBuf, Device, ReadRequest};

use crate::staging::contents;
use crate::support::{read, write};

fn two_disks(seed: u64) -> Machine {
    let machine = Machine::new(seed, 512);
    machine.set_contents("a", vec![0; 2048]);
    machine.set_contents("b", vec![0; 2048]);
    machine
}

/// Whether a read, a write, a growth and a sync succeed.
fn try_each(disk: &dyn Device) -> [bool; 4] {
    [read(disk, 0, 512).map(drop), write(disk, 0, &[1; 512]), disk.grow(4096), disk.sync()]
        .map(|result| result.is_ok())
}

#[test]
fn requests_to_all_disks_are_counted_and_traced_in_one_sequence() {
    let machine = two_disks(0);
    machine.disk("a").sync().unwrap();
    machine.start_trace();
    let mut both = AlignedBuf::zeroed(1024, 512);
    let request = |(offset, buffer)| ReadRequest { offset, buffer };
    let mut requests: Vec<_> =
        [512, 0].into_iter().zip(both.chunks_mut(512)).map(request).collect();
    machine.disk("a").read(&mut requests).unwrap();
    machine.disk("b").grow(3000).unwrap();

    let expected = [
        ("a", IoKind::Read, 512, 512),
        ("a", IoKind::Read, 0, 512),
        ("b", IoKind::Grow, 2048, 952),
    ];
    let event = |(disk, kind, offset, len)| IoEvent { disk: String::from(disk), kind, offset, len };
    assert_eq!(machine.trace(), expected.map(event));
    assert_eq!(machine.io_count(), 4);
}

#[test]
fn a_halt_stops_every_disk_and_staging_until_the_next_crash() {
    let machine = two_disks(0);
    let mut staging = machine.staging(1);
    machine.halt_at(2);
    staging.write(0, &[1]);
    assert!(!machine.is_halted());
    assert_eq!(try_each(&*machine.disk("a")), [true, true, false, false]);
    assert_eq!(try_each(&*machine.disk("b")), [false; 4]);
    assert!(machine.is_halted());
    assert_eq!(machine.last_fault(), Some(("a".into(), IoKind::Grow)));
    staging.write(0, &[2]);

    machine.kill();
    assert_eq!(try_each(&*machine.disk("a")), [true; 4]);
    assert_eq!(contents(&*machine.staging(1)).0, [1]);
}

#[test]
fn a_single_fault_fails_only_its_request() {
    let kinds = [IoKind::Read, IoKind::Write, IoKind::Grow, IoKind::Sync];
    for (index, kind) in kinds.into_iter().enumerate() {
        let (machine, expected) = (two_disks(0), kinds.map(|other| other != kind));
        machine.fail_at(index as u64);
        machine.fail_next("b", kind);
        assert_eq!(try_each(&*machine.disk("a")), expected);
        assert_eq!(try_each(&*machine.disk("a")), [true; 4]);
        assert_eq!(machine.last_fault(), Some(("a".into(), kind)));
        assert_eq!(try_each(&*machine.disk("b")), expected);
        assert_eq!(try_each(&*machine.disk("b")), [true; 4]);
    }
}

#[test]
fn a_failing_disk_fails_until_it_is_mended() {
    let machine = two_disks(0);
    for (failing, expected) in [
        (Failing::Writes, [true, false, false, false]),
        (Failing::Everything, [false; 4]),
        (Failing::No, [true; 4]),
    ] {
        machine.set_failing("a", failing);
        assert_eq!(try_each(&*machine.disk("a")), expected);
        assert_eq!(try_each(&*machine.disk("b")), [true; 4]);
    }
}

#[test]
fn a_failed_write_is_partly_applied_and_a_failed_sync_protects_nothing() {
    let (mut applied, mut lost) = (BTreeSet::new(), false);
    for seed in 0..100 {
        let machine = two_disks(seed);
        machine.set_failing("a", Failing::Writes);
        write(&*machine.disk("a"), 0, &[1; 1024]).unwrap_err();
        machine.disk("a").sync().unwrap_err();
        let before = machine.contents("a");
        applied.insert([before[0], before[512]]);
        machine.power_loss();
        lost |= machine.contents("a") != before;
    }
    assert_eq!(applied, [[0, 0], [1, 0], [0, 1], [1, 1]].into());
    assert!(lost);
}

#[test]
fn the_disks_share_a_limit_on_space() {
    let machine = two_disks(0);
    machine.limit_space(Some(5120));
    machine.disk("a").grow(3072).unwrap();
    assert_eq!(machine.disk("b").grow(2560).unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(machine.disk("b").size().unwrap(), 2048);
    machine.limit_space(None);
    machine.disk("b").grow(2560).unwrap();
}

#[test]
fn the_read_hook_can_do_io_and_remove_itself() {
    let machine = two_disks(0);
    let (inside, (calls, called)) = (machine.clone(), mpsc::channel());
    machine.on_read(Some(Box::new(move |name| {
        calls.send(name.to_owned()).unwrap();
        assert_eq!(try_each(&*inside.disk(name)), [true; 4]);
        if name == "b" {
            inside.on_read(None);
        }
    })));
    for name in ["a", "b", "a"] {
        assert_eq!(read(&*machine.disk(name), 0, 512).unwrap(), [1; 512]);
    }
    assert_eq!(called.try_iter().collect::<Vec<_>>(), ["a", "b"]);
}

#[test]
fn a_hard_disk_charges_for_seeks_and_bytes() {
    let hdd = HddModel::new(two_disks(0).disk("a"), false);
    write(&hdd, 0, &[1; 1024]).unwrap();
    read(&hdd, 1024, 512).unwrap();
    read(&hdd, 0, 512).unwrap();
    let busy = Duration::from_millis(16) + Duration::from_secs(2048) / 200_000_000;
    assert_eq!(hdd.cost(), HddCost { seeks: 2, bytes: 2048, busy });
}
