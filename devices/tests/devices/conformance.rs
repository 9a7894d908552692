//! What every device does alike.

use std::io::ErrorKind;
use std::thread;

use thermocline_devices::sim::{HddModel, Machine};
use thermocline_devices::{AlignedBuf, Device, FileDevice, FileOptions, IoPath, ReadRequest};

use crate::support::{read, scratch, write};

/// Several times what a ring holds.
const BLOCKS: usize = 500;

/// Checks the promises of [`Device`] on an empty one.
pub(crate) fn conforms(device: &dyn Device) {
    let (unit, sector) = (device.info().alignment, device.info().sector);
    assert!(unit.is_power_of_two() && sector.is_power_of_two() && sector >= unit);
    let size = BLOCKS * unit;

    assert_eq!(device.size().unwrap(), 0);
    device.grow(unit as u64).unwrap();
    write(device, 0, &vec![1; unit]).unwrap();
    device.grow(size as u64).unwrap();
    device.grow(unit as u64).unwrap();
    assert_eq!(device.grow(u64::MAX).unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(device.size().unwrap(), size as u64);
    let mut model = vec![0; size];
    model[..unit].fill(1);
    assert!(read(device, 0, size).unwrap() == model);

    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..20 {
        let start = rng.usize(..BLOCKS);
        let range = start * unit..rng.usize(start..=BLOCKS) * unit;
        rng.fill(&mut model[range.clone()]);
        write(device, range.start, &model[range]).unwrap();
    }
    device.sync().unwrap();
    device.read(&mut []).unwrap();
    read(device, 0, 0).unwrap();
    write(device, 0, &[]).unwrap();
    refuses_misaligned_requests(device);

    // One read past the end fails its batch, and leaves nothing behind to confuse the next.
    let mut blocks: Vec<usize> = (0..BLOCKS).collect();
    blocks[70] = BLOCKS;
    assert!(read_blocks(device, &blocks).is_err());
    blocks[70] = 70;
    let mut read_shuffled = || {
        rng.shuffle(&mut blocks);
        let expected: Vec<_> = blocks.iter().map(|block| &model[block * unit..][..unit]).collect();
        assert!(*read_blocks(device, &blocks).unwrap() == expected.concat());
    };
    read_shuffled();
    thread::scope(|scope| {
        scope.spawn(read_shuffled);
        assert!(read(device, 0, size).unwrap() == model);
    });
}

fn read_blocks(device: &dyn Device, blocks: &[usize]) -> std::io::Result<AlignedBuf> {
    let unit = device.info().alignment;
    let mut all = AlignedBuf::zeroed(blocks.len() * unit, unit);
    let request = |(block, buffer)| ReadRequest { offset: (block * unit) as u64, buffer };
    let mut requests: Vec<_> = blocks.iter().zip(all.chunks_mut(unit)).map(request).collect();
    let mut visited = Vec::new();
    device.read_each(&mut requests, &mut |number, bytes| visited.push((number, bytes.to_vec())))?;
    requests.iter_mut().for_each(|request| request.buffer.fill(0));
    device.read(&mut requests)?;
    visited.sort();
    assert!(visited.into_iter().eq(all.chunks(unit).map(<[u8]>::to_vec).enumerate()));
    Ok(all)
}

fn refuses_misaligned_requests(device: &dyn Device) {
    let (unit, before) = (device.info().alignment, device.info().clone());
    let mut spare = AlignedBuf::zeroed(2 * unit, unit);
    let last = 0u64.wrapping_sub(unit as u64);
    for (offset, range) in [(1, 0..unit), (0, 0..unit - 1), (0, 1..unit + 1), (last, 0..unit)] {
        let buffer = &mut spare[range];
        assert_eq!(device.write(offset, buffer).unwrap_err().kind(), ErrorKind::InvalidInput);
        let error = device.read(&mut [ReadRequest { offset, buffer }]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
    }
    assert_eq!(*device.info(), before, "the caller's mistake was taken for a refusal");
}

#[test]
fn every_io_path_conforms() {
    for (uring, direct, io_path) in [
        (true, true, IoPath::UringDirect),
        (true, false, IoPath::UringBuffered),
        (false, true, IoPath::PreadDirect),
        (false, false, IoPath::PreadBuffered),
    ] {
        let (_directory, path) = scratch();
        let options = FileOptions { create: true, read_only: false, uring, direct };
        let device = FileDevice::open(&path, &options).unwrap();
        conforms(&device);
        let info = device.info();
        assert_eq!(info.io_path != io_path, info.fallback_reason.is_some(), "{info:?}");

        // The file of some other program may end anywhere.
        let file = std::fs::File::options().write(true).open(&path).unwrap();
        file.set_len(info.alignment as u64 + 100).unwrap();
        for block in 0..3 {
            let error = read(&device, block * info.alignment, 2 * info.alignment).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::UnexpectedEof);
        }
    }
}

#[test]
fn the_simulated_devices_conform() {
    for (sector, alignment) in [(512, 512), (4096, 512), (16384, 16384)] {
        let machine = Machine::new(0, sector);
        let disk = machine.disk("a");
        assert_eq!((disk.info().sector, disk.info().alignment), (sector, alignment));
        conforms(&*disk);
        conforms(&HddModel::new(machine.disk("b"), false));
    }
}
