//! Giving space back, and taking it again.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;

use nix::libc;
use thermocline_devices::Device;
use thermocline_devices::sim::Machine;

use crate::support::{create, in_thread, read, refuse, scratch, write};

const MIB: u64 = 1 << 20;

fn holes(device: &dyn Device) -> Vec<(u64, u64)> {
    device.holes().unwrap().iter().map(|hole| (hole.start / MIB, hole.end / MIB)).collect()
}

/// `occupied` gives the bytes that the device takes.
fn gives_back_and_takes_again(device: &dyn Device, occupied: impl Fn() -> u64) {
    device.grow(8 * MIB).unwrap();
    write(device, 0, &vec![7; 4 << 20]).unwrap();
    assert_eq!(holes(device), []);
    device.discard(MIB..3 * MIB).unwrap();
    device.discard(6 * MIB..8 * MIB).unwrap();
    assert_eq!(holes(device), [(1, 3), (6, 8)]);
    assert_eq!((device.size().unwrap(), occupied() / MIB), (8 * MIB, 4));

    device.allocate(MIB..2 * MIB).unwrap();
    assert_eq!((holes(device), occupied() / MIB), (vec![(2, 3), (6, 8)], 5));
    write(device, 1 << 20, &vec![7; 1 << 20]).unwrap();
    for start in [0, 1 << 20, 3 << 20] {
        assert!(read(device, start, 1 << 20).unwrap() == vec![7; 1 << 20]);
    }
}

#[test]
fn a_file_gives_space_back_and_takes_it_again() {
    let in_memory = tempfile::tempdir_in("/dev/shm").ok();
    for directory in [scratch().0].into_iter().chain(in_memory) {
        let path = directory.path().join("file");
        gives_back_and_takes_again(&create(&path), || path.metadata().unwrap().blocks() * 512);
    }
}

#[test]
fn a_simulated_disk_does_the_same_and_refuses_a_write_to_a_hole() {
    let machine = Machine::new(0, 4096);
    let disk = machine.disk("d");
    gives_back_and_takes_again(&*disk, || machine.occupied("d"));
    assert_eq!(write(&*disk, 2 << 20, &[0; 4096]).unwrap_err().kind(), ErrorKind::InvalidInput);
    machine.limit_space(Some(6 * MIB));
    assert_eq!(disk.allocate(6 * MIB..8 * MIB).unwrap_err().kind(), ErrorKind::StorageFull);
    disk.allocate(5 * MIB..7 * MIB).unwrap();
}

#[test]
fn power_loss_may_undo_a_discard_until_it_is_synced() {
    let survives = |seed, is_synced| {
        let machine = Machine::new(seed, 4096);
        machine.set_contents("d", vec![7; 8192]);
        machine.disk("d").discard(0..4096).unwrap();
        if is_synced {
            machine.disk("d").sync().unwrap();
        }
        machine.power_loss();
        assert_eq!(machine.contents("d")[4096..], [7; 4096]);
        machine.occupied("d") == 4096
    };
    assert!((0..50).all(|seed| survives(seed, true)));
    assert!((1..50).contains(&(0..50).filter(|&seed| survives(seed, false)).count()));
}

#[test]
fn a_discard_of_parts_of_blocks_spares_their_neighbours_and_loses_its_start() {
    let (_directory, path) = scratch();
    std::fs::write(&path, vec![7; 1 << 20]).unwrap();
    let device = create(&path);
    let unit = device.info().alignment;
    device.discard(unit as u64..MIB - unit as u64).unwrap();
    let bytes = read(&device, 0, 1 << 20).unwrap();
    assert!(bytes[..unit].iter().chain(&bytes[(1 << 20) - unit..]).all(|&byte| byte == 7));
    assert!(bytes[unit..1 << 19].iter().all(|&byte| byte == 0));
}

#[test]
fn a_filesystem_that_cannot_punch_or_has_no_room_says_so() {
    let (_directory, path) = scratch();
    let device = create(&path);
    device.grow(2 * MIB).unwrap();
    device.discard(0..MIB).unwrap();
    in_thread(|| {
        refuse(libc::SYS_fallocate, vec![], libc::ENOSPC);
        assert_eq!(device.allocate(0..MIB).unwrap_err().kind(), ErrorKind::StorageFull);
    });
    in_thread(|| {
        refuse(libc::SYS_fallocate, vec![], libc::EOPNOTSUPP);
        assert_eq!(device.discard(MIB..2 * MIB).unwrap_err().kind(), ErrorKind::Unsupported);
        device.allocate(0..MIB).unwrap();
    });
    assert_eq!((device.size().unwrap(), holes(&device)), (2 * MIB, vec![]));
}
