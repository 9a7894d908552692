use std::time::Duration;
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::of_jobs;
use crate::sandbox::{OTHER, Sandbox, USAGE, row};

const SMALL: &str = "bench --directory=. --name=small --records=20";

#[test]
fn tiers_go_where_they_are_told_and_are_removed() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("ssd")).unwrap();
    fs::write(sandbox.path("ssd/fast.tier"), "precious").unwrap();
    let report = sandbox.run(&format!("{SMALL} --force --fast ssd --slow new.slow")).text();
    let store = row(&report, "group 0", "store");
    assert!(store.contains("/ssd/thermocline-") && store.ends_with("/new.slow"), "{store}");
    assert_eq!(sandbox.list("."), ["ssd"]);
    assert_eq!(sandbox.list("ssd"), ["fast.tier"]);
    assert_eq!(fs::read(sandbox.path("ssd/fast.tier")).unwrap(), b"precious");
}

#[test]
fn a_bad_place_is_refused_and_nothing_changes() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("old"), "precious").unwrap();
    for (places, code, message) in [
        ("--fast new --slow old", OTHER, "old exists, and will not be overwritten"),
        ("--target=device --filename=old", OTHER, "old exists, and will not be overwritten"),
        ("--report old", OTHER, "old holds something else"),
        ("--output old", OTHER, "old holds something else"),
        ("--report new --output ./new", USAGE, "need a file each"),
        ("--report missing/page.html", OTHER, "cannot write missing/page.html"),
        ("--fast new --slow new", USAGE, "cannot both be new"),
        ("--force --fast old --slow ./old", USAGE, "cannot both be old"),
        ("--fast missing/new", OTHER, "cannot create"),
    ] {
        sandbox.run(&format!("{SMALL} {places}")).fails(code, message);
        assert_eq!(sandbox.list("."), ["old"]);
    }
    assert_eq!(fs::read(sandbox.path("old")).unwrap(), b"precious");
}

#[test]
fn force_takes_a_file_and_leaves_it_empty() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("old"), "unwanted").unwrap();
    sandbox.run(&format!("{SMALL} --slow old --force")).text();
    assert!(fs::read(sandbox.path("old")).unwrap().is_empty());
}

#[test]
fn a_store_is_kept_without_force_and_while_it_is_open() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    let line = format!("{SMALL} --fast data/fast.tier");
    sandbox.run(&line).fails(OTHER, "will not be overwritten");
    let db = sandbox.open_store();
    sandbox.run(&format!("{line} --force")).fails(OTHER, "is in use");
    for place in ["--fast data/staging", "--output data/slow.tier", "--report data/fast.tier"] {
        sandbox.run(&format!("{SMALL} {place} --force")).fails(OTHER, "is in use");
    }
    drop(db);
    sandbox.run(&format!("{SMALL} --fast data --slow data --force")).text();
    assert_eq!(sandbox.run("get data k").text(), "v");
}

#[test]
fn results_replace_earlier_results() {
    let sandbox = Sandbox::new();
    for format in ["normal", "json", "normal"] {
        let line = format!("{SMALL} --report page --output summary --output-format {format}");
        assert_eq!(sandbox.run(&line).text(), "");
    }
    assert_eq!(sandbox.list("."), ["page", "summary"]);
}

#[test]
fn a_full_store_ends_the_run_and_is_removed() {
    let sandbox = Sandbox::new();
    sandbox.run("bench --directory . --fast_size 1m --slow_size 2m").fails(OTHER, "full");
    assert!(sandbox.list(".").is_empty());
}

#[test]
fn ctrl_c_prints_what_was_measured_and_removes_everything() {
    let sandbox = Sandbox::new();
    let line = "bench --directory=. --output-format=json --records=20 --name=first \
                --name=endless --stonewall --slow=new.slow --rw=randwrite --time_based \
                --runtime=1d --rate_iops=1000 --name=never --stonewall";
    let mut child = sandbox.command(line.split(' ')).spawn().unwrap();
    while !sandbox.path("new.slow").exists() && child.try_wait().unwrap().is_none() {
        thread::sleep(Duration::from_millis(5));
    }
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(130), "{output:?}");
    let results: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(results["thermocline"]["interrupted"], true);
    let names = of_jobs(&results, "/jobname");
    assert!(names == json!(["first"]) || names == json!(["first", "endless"]), "{names}");
    assert!(sandbox.list(".").is_empty());
}
