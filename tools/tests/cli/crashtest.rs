use std::cmp::Ordering;

use crate::sandbox::{Sandbox, USAGE, numbers, row};

const PHASES: [&str; 12] = [
    "append",
    "cleaning",
    "demotion",
    "promotion",
    "range promotion",
    "merge",
    "recompression",
    "spill",
    "fast merge",
    "manifest commit",
    "recovery",
    "backup",
];

fn phases_hit(report: &str) -> Vec<&'static str> {
    let count = |phase: &str| {
        report.lines().find_map(|line| line.trim().strip_prefix(phase)).unwrap().trim()
    };
    PHASES.into_iter().filter(|phase| count(phase) != "0").collect()
}

/// With the next test, it has each of the 24 kinds of seed.
#[test]
fn a_thousand_simulated_crashes_in_every_phase_lose_nothing() {
    let report = Sandbox::new().run("crashtest --seeds 12").text();
    assert!(report.starts_with("survived 1,200 crashes, with nothing lost\n"), "{report}");
    assert_eq!(phases_hit(&report), PHASES);
}

#[test]
fn a_thousand_simulated_crashes_over_s3_lose_nothing_and_leave_no_orphan() {
    let report = Sandbox::new().run("crashtest --s3 --first-seed 12 --seeds 12").text();
    assert!(report.starts_with("survived 1,200 crashes, with nothing lost\n"), "{report}");
    assert_eq!(phases_hit(&report), PHASES);
}

#[test]
fn a_seed_replays_exactly() {
    let [first, again, other] =
        [5, 5, 8].map(|seed| Sandbox::new().run(&format!("crashtest --seed {seed}")).text());
    assert!(first == again && first != other);
    assert_eq!(first.lines().filter(|line| line.starts_with("crash ")).count(), 100);
}

#[test]
fn covered_ranges_come_and_go_between_the_crashes_of_a_seed() {
    let report = Sandbox::new().run("crashtest --seed 0").text();
    let counts = report.lines().filter_map(|line| line.split_once("covered ranges: "));
    let counts: Vec<u64> = counts.map(|(_, count)| count.parse().unwrap()).collect();
    let changes = |order| counts.windows(2).filter(|pair| pair[1].cmp(&pair[0]) == order).count();
    assert!(changes(Ordering::Greater) >= 3 && changes(Ordering::Less) >= 3, "{counts:?}");
}

fn fault_every_request(options: &str) {
    // A promotion makes no request of its own.
    let expected: Vec<_> = PHASES.into_iter().filter(|&phase| phase != "promotion").collect();
    for mode in ["--crash-every-io", "--fail-every-io"] {
        let report = Sandbox::new().run(&format!("crashtest {mode} {options}")).text();
        assert_eq!(phases_hit(&report), expected, "{report}");
    }
}

#[test]
fn a_crash_or_a_failure_at_every_request_loses_nothing() {
    fault_every_request("");
}

/// Most requests are to the fast tier, and the test above has them all.
#[test]
fn a_crash_or_a_failure_at_every_other_request_over_s3_loses_nothing() {
    fault_every_request("--s3 --stride 2");
}

#[test]
fn racing_threads_read_nothing_stale_amid_all_background_work() {
    let report = Sandbox::new().run("crashtest --threads --seed 2").text();
    let heading = report.lines().next().unwrap();
    assert!(heading.ends_with(" reads, with none stale or torn"), "{report}");
    for label in [
        "transfers",
        "range deletes",
        "ingests",
        "keyspace drops",
        "crashes",
        "spills",
        "fast merges",
        "demotions",
        "promotions",
        "covered ranges",
        "cleanings",
        "slow merges",
    ] {
        assert!(numbers(row(&report, heading, label))[0] > 0.0, "{report}");
    }
}

#[test]
fn modes_that_contradict_each_other_are_bad_usage() {
    for line in ["--seed 1 --seeds 2", "--crash-every-io --fail-every-io", "--threads --kill"] {
        Sandbox::new().run(&format!("crashtest {line}")).fails(USAGE, "cannot be used with");
    }
    Sandbox::new().run("crashtest --stride 2").fails(USAGE, "--crash-every-io");
}
