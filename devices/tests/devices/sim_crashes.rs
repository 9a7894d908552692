//! What a simulated crash keeps, and what it can do to the rest.

use std::collections::BTreeSet;

use thermocline_devices::Device;
use thermocline_devices::sim::Machine;

use crate::staging::contents;
use crate::support::{read, write};

const SECTOR: usize = 4096;

/// Synced sectors of ones, ones and zeros. Unsynced: twos then threes over the second, threes over
/// the third, and growth to four sectors.
fn dirty_machine(seed: u64) -> Machine {
    let machine = Machine::new(seed, SECTOR);
    let disk = machine.disk("a");
    disk.grow(3 * SECTOR as u64).unwrap();
    write(&*disk, 0, &[1; 2 * SECTOR]).unwrap();
    disk.sync().unwrap();
    write(&*disk, SECTOR, &[2; SECTOR]).unwrap();
    write(&*disk, SECTOR, &[3; 2 * SECTOR]).unwrap();
    disk.grow(4 * SECTOR as u64).unwrap();
    machine
}

/// A sector's runs of equal bytes, or `None` for garbage.
fn runs(sector: &[u8]) -> Option<Vec<u8>> {
    let mut runs = sector.to_vec();
    runs.dedup();
    (runs.len() <= 2).then_some(runs)
}

#[test]
fn power_loss_keeps_synced_sectors_and_gives_the_others_every_fate() {
    let (mut rewritten, mut fresh, mut sizes) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for seed in 0..2000 {
        let machine = dirty_machine(seed);
        machine.kill();
        machine.power_loss();
        let bytes = machine.contents("a");
        assert_eq!(bytes[..SECTOR], [1; SECTOR]);
        rewritten.insert(runs(&bytes[SECTOR..][..SECTOR]));
        fresh.insert(runs(&bytes[2 * SECTOR..][..SECTOR]));
        sizes.insert(bytes.len() / SECTOR);

        machine.power_loss();
        assert!(machine.contents("a") == bytes, "what survives one power loss is durable");
    }
    let fates = |fates: &[&[u8]]| fates.iter().map(|runs| Some(runs.to_vec())).collect();
    assert!(rewritten.remove(&None), "no garbage");
    assert_eq!(rewritten, fates(&[&[1], &[2], &[3], &[1, 3], &[3, 1], &[2, 3], &[3, 2]]));
    assert_eq!(fresh, fates(&[&[0], &[3], &[0, 3], &[3, 0]]));
    assert_eq!(sizes, [3, 4].into());
}

#[test]
fn a_long_write_is_sometimes_kept_whole_dropped_whole_or_holed_once() {
    let kept_sectors = |seed| {
        let machine = Machine::new(seed, 512);
        machine.set_contents("a", vec![0; 200 * 512]);
        write(&*machine.disk("a"), 0, &[1; 200 * 512]).unwrap();
        machine.power_loss();
        machine.contents("a").chunks(512).filter(|sector| *sector == [1; 512]).count()
    };
    let counts: Vec<usize> = (0..400).map(kept_sectors).collect();
    for kept in [0, 199, 200] {
        assert!(counts.iter().filter(|&&count| count == kept).count() >= 8, "{kept}");
    }
}

#[test]
fn writing_part_of_a_sector_endangers_the_rest_of_it() {
    assert!((0..200).any(|seed| {
        let machine = Machine::new(seed, SECTOR);
        machine.set_contents("a", vec![1; SECTOR]);
        write(&*machine.disk("a"), 512, &[2; 512]).unwrap();
        machine.power_loss();
        machine.contents("a")[..512] != [1; 512]
    }));
}

#[test]
fn a_kill_keeps_everything_and_ends_the_old_handles() {
    let machine = dirty_machine(0);
    let (disk, mut staging, before) =
        (machine.disk("a"), machine.staging(2), machine.contents("a"));
    staging.write(0, b"ab");
    staging.set_cursor(2);
    machine.kill();

    staging.write(0, b"xy");
    staging.set_cursor(4);
    assert!(write(&*disk, 0, &[9; 512]).is_err() && read(&*disk, 0, 512).is_err());
    assert!(disk.sync().is_err() && disk.grow(1 << 20).is_err());
    assert!(read(&*machine.disk("a"), 0, 4 * SECTOR).unwrap() == before);
    assert_eq!(contents(&*machine.staging(2)), (b"ab".to_vec(), 2));
}

#[test]
fn power_loss_leaves_staging_with_any_mix_of_pages_and_any_cursor() {
    let (mut pages, mut cursors) = (BTreeSet::new(), BTreeSet::new());
    for seed in 0..2000 {
        let machine = Machine::new(seed, SECTOR);
        let mut staging = machine.staging(8192);
        for version in [1, 2] {
            staging.write(0, &[version; 8192]);
            staging.set_cursor(version.into());
        }
        machine.power_loss();
        let (bytes, cursor) = contents(&*machine.staging(8192));
        pages.insert([&bytes[..4096], &bytes[4096..]].map(|page| runs(page).map(|runs| runs[0])));
        cursors.insert(cursor.min(3));
    }
    for first in [None, Some(0), Some(1), Some(2)] {
        assert!(pages.contains(&[first, Some(2)]), "{first:?}");
    }
    assert_eq!(cursors, [0, 1, 2, 3].into());
}

#[test]
fn a_seed_or_a_fork_replays_the_same_crash() {
    for seed in 0..50 {
        let machine = dirty_machine(seed);
        let (before, copies) = (machine.contents("a"), [machine.fork(), dirty_machine(seed)]);
        machine.power_loss();
        for copy in copies {
            assert!(copy.contents("a") == before);
            copy.power_loss();
            assert!(copy.contents("a") == machine.contents("a"));
        }
    }
}

#[test]
fn a_flipped_bit_stays_flipped_when_its_sector_is_dropped() {
    for seed in 0..50 {
        let machine = dirty_machine(seed);
        machine.flip_bit("a", 2 * SECTOR as u64, 7);
        machine.power_loss();
        assert!(![0, 3].contains(&machine.contents("a")[2 * SECTOR]), "the bit was repaired");
    }
}
