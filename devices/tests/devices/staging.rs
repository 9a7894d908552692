//! The staging file.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;

use nix::libc;
use thermocline_devices::{HeapStaging, MappedStaging, Staging};

use crate::support::{in_thread, refuse, scratch};

pub(crate) fn contents(staging: &dyn Staging) -> (Vec<u8>, u64) {
    let mut bytes = vec![0xEE; staging.size()];
    staging.read(0, &mut bytes);
    (bytes, staging.cursor())
}

#[test]
fn writes_reach_the_file_with_no_flush_and_a_copy_leaves_it_alone() {
    let (_directory, path) = scratch();
    let mut staging = MappedStaging::open(&path, 5).unwrap();
    staging.write(2, b"abc");
    staging.set_cursor(u64::MAX - 1);
    let expected = (b"\0\0abc".to_vec(), u64::MAX - 1);

    let mut copy = HeapStaging::copy_of(&path, 5).unwrap();
    assert_eq!(contents(&copy), expected);
    copy.write(1, b"xy");
    copy.set_cursor(1);
    assert_eq!(contents(&copy), (b"\0xybc".to_vec(), 1));
    assert_eq!(contents(&MappedStaging::open(&path, 5).unwrap()), expected);
}

#[test]
fn a_copy_of_a_missing_or_different_file_is_zero() {
    let (_directory, path) = scratch();
    assert_eq!(contents(&HeapStaging::copy_of(&path, 4).unwrap()), (vec![0; 4], 0));
    assert!(!path.exists());
    fs::write(&path, [7; 9000]).unwrap();
    assert_eq!(contents(&HeapStaging::copy_of(&path, 4).unwrap()), (vec![0; 4], 0));
}

#[test]
fn garbage_of_the_right_length_is_kept_and_can_later_be_resized() {
    let (_directory, path) = scratch();
    fs::write(&path, [0xFF; 4096 + 8]).unwrap();
    assert_eq!(contents(&MappedStaging::open(&path, 8).unwrap()), (vec![0xFF; 8], u64::MAX));
    assert_eq!(contents(&MappedStaging::open(&path, 9).unwrap()), (vec![0; 9], 0));
}

#[test]
fn somebody_elses_file_is_left_alone() {
    let (directory, path) = scratch();
    let mut foreign = vec![0; 100_000];
    foreign[99_999] = 1;
    fs::write(&path, &foreign).unwrap();
    assert_eq!(MappedStaging::open(&path, 8).err().unwrap().kind(), ErrorKind::AlreadyExists);
    assert!(fs::read(&path).unwrap() == foreign);
    let error = MappedStaging::open(directory.path(), 8).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);

    fs::write(&path, &foreign[..99_999]).unwrap();
    assert_eq!(MappedStaging::open(&path, 8).unwrap().size(), 8);
}

#[test]
fn blocks_are_allocated_at_open_even_without_fallocate() {
    in_thread(|| {
        let (_directory, path) = scratch();
        fs::write(&path, [7; 4097]).unwrap();
        fs::File::options().write(true).open(&path).unwrap().set_len(4096 + (1 << 20)).unwrap();
        refuse(libc::SYS_fallocate, vec![], libc::EOPNOTSUPP);
        assert_eq!(contents(&MappedStaging::open(&path, 1 << 20).unwrap()).0[..2], [7, 0]);
        assert!(fs::metadata(&path).unwrap().blocks() * 512 >= 1 << 20);

        refuse(libc::SYS_fallocate, vec![], libc::ENOSPC);
        assert_eq!(MappedStaging::open(&path, 8).err().unwrap().kind(), ErrorKind::StorageFull);
    });
}
