//! How much memory a call reads or writes, by the kernel's record of the pages in use.

use std::fs;

use parking_lot::{Mutex, MutexGuard};

/// Deeper trees and a more scattered heap add less than a half and this. Each test has more to visit.
const MOST_GROWTH_KIB: u64 = 200;

/// A call with its name. It is given the number of the round, so that it can do the same again.
pub(crate) type Call<T> = (&'static str, fn(&mut T, u64));

/// Fails if a call touches much more of what `build` makes for `many` than for a sixteenth of that.
#[track_caller]
pub(crate) fn assert_flat<T>(many: u64, build: fn(u64) -> T, calls: &[Call<T>]) {
    let _alone = alone();
    let [few, many] = [many / 16, many].map(|count| {
        let mut subject = build(count);
        Vec::from_iter(calls.iter().map(|(_, call)| least_kib(|round| call(&mut subject, round))))
    });
    let figures = calls.iter().zip(few.into_iter().zip(many));
    let steep = figures.filter(|(_, (few, many))| *many > few + few / 2 + MOST_GROWTH_KIB);
    let steep: Vec<_> = steep.map(|((name, _), kib)| (name, kib)).collect();
    assert!(steep.is_empty(), "KiB touched, among few and among many: {steep:?}");
}

/// The least of three rounds leaves out a table that doubles, and the test runner's own work.
/// The caller is [`alone`].
pub(crate) fn least_kib(mut call: impl FnMut(u64)) -> u64 {
    (0..3).map(|round| kib_touched(|| call(round))).min().unwrap()
}

/// Whatever else runs in the process would be counted too.
pub(crate) fn alone() -> MutexGuard<'static, ()> {
    static ALONE: Mutex<()> = Mutex::new(());
    nix::sys::prctl::set_thp_disable(true).unwrap();
    ALONE.lock()
}

fn kib_touched(call: impl FnOnce()) -> u64 {
    // The first clears the marks. The second flushes the TLB, without which few are set again.
    ["1", "4"].into_iter().for_each(|order| fs::write("/proc/self/clear_refs", order).unwrap());
    call();
    let (mut is_anonymous, mut kib) = (false, 0);
    for line in fs::read_to_string("/proc/self/smaps").unwrap().lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["Referenced:", count, _] if is_anonymous => kib += count.parse::<u64>().unwrap(),
            [first, _, _, _, inode, ..] if !first.ends_with(':') => is_anonymous = inode == "0",
            _ => {}
        }
    }
    kib
}

#[test]
#[should_panic(expected = "search")]
fn a_linear_search_is_noticed() {
    let search: Call<Vec<u64>> = ("search", |numbers, _| assert!(!numbers.contains(&0)));
    assert_flat(100_000, |count| Vec::from_iter(1..=count), &[search]);
}
