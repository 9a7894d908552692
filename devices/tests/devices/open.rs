//! What can be opened, and by how many.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::thread;
use std::time::Duration;

use nix::sys::stat::Mode;
use thermocline_devices::{Device, FileDevice, FileOptions, same_file, sync_directory};

use crate::support::{create, scratch, write};

fn open(path: &Path, read_only: bool) -> Result<FileDevice, ErrorKind> {
    let options = FileOptions { read_only, ..FileOptions::default() };
    FileDevice::open(path, &options).map_err(|error| error.kind())
}

#[test]
fn a_second_open_in_this_process_is_refused_under_any_name() {
    let (_directory, path) = scratch();
    let link = path.with_file_name("link");
    symlink(&path, &link).unwrap();
    let first = create(&link);
    for name in [&path, &link] {
        let error = FileDevice::open(name, &FileOptions::default()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::WouldBlock);
        assert!(error.to_string().contains("this process"), "{error}");
        assert_eq!(open(name, true).unwrap_err(), ErrorKind::WouldBlock);
    }
    drop(first);
    open(&path, false).unwrap();
}

#[test]
fn a_lock_held_elsewhere_refuses_the_open_unless_it_is_soon_released() {
    let (_directory, path) = scratch();
    let other = File::create(&path).unwrap();
    other.lock().unwrap();
    assert_eq!(open(&path, false).unwrap_err(), ErrorKind::WouldBlock);
    thread::spawn(move || {
        thread::sleep(Duration::from_millis(20));
        drop(other);
    });
    let _device = open(&path, false).unwrap();
    assert!(File::open(&path).unwrap().try_lock_shared().is_err());
}

#[test]
fn readers_share_a_file_and_cannot_change_it() {
    let (_directory, path) = scratch();
    fs::write(&path, [7; 16384]).unwrap();
    let (first, second) = (open(&path, true).unwrap(), open(&path, true).unwrap());
    drop(first);
    assert_eq!(open(&path, false).unwrap_err(), ErrorKind::WouldBlock);
    assert!(write(&second, 0, &[0; 16384]).is_err());
    assert!(second.grow(32768).is_err());
    assert_eq!(fs::read(&path).unwrap(), [7; 16384]);
}

#[test]
fn opening_creates_only_when_asked_and_changes_nothing() {
    let (_directory, path) = scratch();
    assert_eq!(open(&path, false).unwrap_err(), ErrorKind::NotFound);
    fs::write(&path, "precious").unwrap();
    assert_eq!(create(&path).size().unwrap(), 8);
    assert_eq!(fs::read(&path).unwrap(), b"precious");
}

#[test]
fn directories_and_fifos_are_refused_without_blocking() {
    let (directory, fifo) = scratch();
    nix::unistd::mkfifo(&fifo, Mode::S_IRWXU).unwrap();
    for path in [directory.path(), &fifo] {
        assert_eq!(open(path, false).unwrap_err(), ErrorKind::InvalidInput);
        assert_eq!(open(path, true).unwrap_err(), ErrorKind::InvalidInput);
    }
}

#[test]
fn paths_are_compared_by_what_they_lead_to() {
    let (_directory, path) = scratch();
    let [link, copy] = ["link", "copy"].map(|name| path.with_file_name(name));
    assert!(!same_file(&path, &path));
    fs::write(&path, "a").unwrap();
    fs::write(&copy, "a").unwrap();
    symlink(&path, &link).unwrap();
    assert!(same_file(&path, &link));
    assert!(!same_file(&path, &copy));
}

#[test]
fn the_parent_of_a_bare_name_is_the_current_directory() {
    let parent = Path::new("store").parent().unwrap();
    sync_directory(parent).unwrap();
}
