//! The sliding window.

use std::io::ErrorKind;

use thermocline_devices::{AlignedBuf, Device, FileDevice, IoPath, Window};

use crate::support::{create, read, scratch};

const LEN: usize = 4096;

/// `None` where the system refuses io_uring.
fn window(device: &FileDevice, depth: usize) -> Option<Window<'_, usize>> {
    let buffer = |_| {
        let mut buffer = AlignedBuf::zeroed(LEN, LEN);
        buffer.fill(7);
        buffer
    };
    matches!(device.info().io_path, IoPath::UringDirect | IoPath::UringBuffered)
        .then(|| Window::new(device, (0..depth).map(buffer).collect()).unwrap())
}

#[test]
fn every_request_completes_once_and_a_drop_waits_for_the_rest() {
    let (_directory, path) = scratch();
    let device = create(&path);
    device.grow(20 * LEN as u64).unwrap();
    let Some(mut window) = window(&device, 4) else { return };
    let mut completed = Vec::new();
    for number in 0..20 {
        window.write((number * LEN) as u64, LEN, number).unwrap();
        if window.is_full() {
            completed.extend(window.complete().unwrap());
        }
    }
    drop(window);
    completed.sort_unstable();
    completed.dedup();
    assert_eq!(completed.len(), 17);
    assert_eq!(read(&device, 0, 20 * LEN).unwrap(), [7; 20 * LEN]);
}

#[test]
fn a_request_that_does_not_fit_is_refused_and_a_short_one_is_an_error() {
    let (_directory, path) = scratch();
    let device = create(&path);
    let Some(mut window) = window(&device, 1) else { return };
    assert_eq!(window.read(0, 2 * LEN, 0).unwrap_err().kind(), ErrorKind::InvalidInput);
    window.read(0, LEN, 1).unwrap();
    assert_eq!(window.read(0, LEN, 2).unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(window.complete().unwrap_err().to_string(), "only 0 of 4096 bytes were moved");
    assert_eq!(window.complete().unwrap(), None);
}
