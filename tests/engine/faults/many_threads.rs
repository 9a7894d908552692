//! A program has more threads than it may have files.

use std::fs::{self, File};
use std::sync::{RwLock, mpsc};
use std::thread;

use nix::sys::resource::{Resource, setrlimit};

use super::support::child;
use crate::support::{get, key, load, small};

const THREADS: u64 = 1500;

fn resident_bytes() -> u64 {
    let pages = fs::read_to_string("/proc/self/statm").unwrap();
    pages.split(' ').nth(1).unwrap().parse::<u64>().unwrap() * 4096
}

#[test]
fn threads_that_have_read_keep_no_descriptors_and_no_buffers() {
    child::run(|directory| {
        setrlimit(Resource::RLIMIT_NOFILE, 1024, 1024).unwrap();
        let db = small().open(directory).unwrap();
        // A later migration has the first run recompressed.
        for numbers in [0..100, 100..101] {
            load(&db, numbers);
            db.demote_all().unwrap();
        }
        db.settle().unwrap();
        let (cold, before) = (db.without_heat(), db.stats().slow);
        assert!(before.gzip_bytes > 0);

        let end = RwLock::new(());
        let (found, files, grown) = thread::scope(|scope| {
            let _keeps_threads_alive = end.write();
            let (mut found, mut at_first_read) = (0, 0);
            // The first quarter do not read, which shows what a thread takes by itself.
            let start = resident_bytes();
            for number in 0..THREADS {
                let (sender, outcome) = mpsc::channel();
                let (cold, end) = (&cold, &end);
                if number == THREADS / 4 {
                    at_first_read = resident_bytes();
                }
                scope.spawn(move || {
                    sender
                        .send(number >= THREADS / 4 && get(cold, key(number % 100)).is_some())
                        .unwrap();
                    drop(end.read());
                });
                found += u64::from(outcome.recv().unwrap());
            }
            let files: Vec<_> = (0..900).map_while(|_| File::open(directory).ok()).collect();
            let opened = files.len();
            drop(files);
            let grown =
                (resident_bytes() - at_first_read).saturating_sub(3 * (at_first_read - start));
            (found, opened, grown)
        });
        assert_eq!((found, files), (THREADS / 4 * 3, 900));
        assert!(grown / found < 24 << 10, "{} bytes for each thread", grown / found);
        let io = db.stats().slow.io;
        assert!(io.reads - before.io.reads >= found && io.path == before.io.path, "{io:?}");
    });
}
