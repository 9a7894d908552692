//! How many rings a process has.

use std::sync::Barrier;
use std::{fs, thread};

use nix::sys::resource::{Resource, setrlimit};
use thermocline_devices::{AlignedBuf, Device, FileDevice, ReadRequest};

use crate::support::{create, in_process, in_thread, read};

const LEN: usize = 16384;

fn rings() -> usize {
    let links =
        fs::read_dir("/proc/self/fd").unwrap().flat_map(|fd| fd.unwrap().path().read_link());
    links.filter(|target| target.to_string_lossy().contains("io_uring")).count()
}

/// Every thread is inside a read at the same moment.
fn read_together(device: &FileDevice, threads: usize) {
    let inside = Barrier::new(threads);
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                let mut buffer = AlignedBuf::zeroed(LEN, device.info().alignment);
                let request = ReadRequest { offset: 0, buffer: &mut buffer };
                device.read_each(&mut [request], &mut |_, _| _ = inside.wait()).unwrap();
                assert_eq!(*buffer, [7; LEN]);
            });
        }
    });
}

#[test]
fn rings_follow_the_reads_in_flight_up_to_a_limit() {
    in_process(|path| {
        fs::write(path, [7; LEN]).unwrap();
        let device = create(path);
        let (info, expected) = (device.info().clone(), rings());
        (0..10).for_each(|_| in_thread(|| assert_eq!(read(&device, 0, LEN).unwrap(), [7; LEN])));
        assert!(rings() == expected && expected <= 1);
        // None is expected where io_uring is refused.
        read_together(&device, 4);
        assert_eq!(rings(), 4 * expected);
        read_together(&device, 200);
        assert!(rings() <= 64, "{}", rings());
        assert_eq!(*device.info(), info);
    });
}

#[test]
fn rings_leave_most_of_a_low_limit_of_files_to_the_program() {
    in_process(|path| {
        setrlimit(Resource::RLIMIT_NOFILE, 64, 64).unwrap();
        fs::write(path, [7; LEN]).unwrap();
        let device = create(path);
        let info = device.info().clone();
        read_together(&device, 100);
        assert!(rings() <= 4, "{}", rings());
        assert_eq!(*device.info(), info);
    });
}
