//! `thermocline crashtest --kill`

use std::fs;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE, numbers, row};

#[test]
fn real_kills_amid_migration_lose_nothing_and_leave_nothing_behind() {
    let sandbox = Sandbox::new();
    let report = sandbox.run("crashtest --kill --kills 25 --directory .").text();
    for label in ["acknowledged", "demotion", "cleaning", "merging", "spilling", "fast merging"] {
        let counted = numbers(row(&report, "survived 25 kills, with nothing lost", label));
        assert!(counted[0] > 0.0, "{report}");
    }
    assert_eq!(sandbox.list("."), [""; 0]);
}

#[test]
fn the_tiers_go_where_they_are_told_and_are_removed() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("ssd")).unwrap();
    let report = sandbox.run("crashtest --kill --kills 2 --fast ssd --slow hdd.tier").text();
    assert!(report.contains("hdd.tier"), "{report}");
    assert_eq!((sandbox.list("."), sandbox.list("ssd")), (vec!["ssd".into()], vec![]));
}

#[test]
fn an_existing_file_is_not_overwritten() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("notes"), "mine").unwrap();
    sandbox.run("crashtest --kill --slow notes").fails(OTHER, "will not be overwritten");
    assert_eq!(fs::read(sandbox.path("notes")).unwrap(), b"mine");
}

#[test]
fn options_of_the_other_kind_of_test_are_refused() {
    let sandbox = Sandbox::new();
    sandbox.run("crashtest --fast ssd").fails(USAGE, "--kill");
    sandbox.run("crashtest --kills 3").fails(USAGE, "--kill");
    sandbox.run("crashtest --kill --seeds 3").fails(USAGE, "cannot be used with");
    sandbox.run("crashtest --crash-every-io --fast ssd").fails(USAGE, "--fast");
}

#[test]
fn the_writer_refuses_a_store_that_is_not_the_tests_own() {
    let sandbox = Sandbox::with_records([("key00001", "mine")]);
    sandbox.run("crashtest-writer data 4194304 1").fails(USAGE, "crashtest --kill");
    assert_eq!(sandbox.run("scan data").text(), "key00001\tmine\n");
}

#[test]
fn an_interrupted_run_stops_its_writer_and_cleans_up() {
    let sandbox = Sandbox::new();
    let line = "crashtest --kill --kills 1000000 --directory . --slow slow.tier";
    let mut child = sandbox.command(line.split(' ')).spawn().unwrap();
    // Only a writer's migration takes the slow tier past its superblocks.
    while !fs::metadata(sandbox.path("slow.tier")).is_ok_and(|tier| tier.len() > 64 << 10) {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(5));
    }
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    // The writer shares stderr, so this would wait for one that was left running.
    Outcome(child.wait_with_output().unwrap()).fails(130, "interrupted");
    assert_eq!(sandbox.list("."), [""; 0]);
}
