use std::time::Duration;
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};

use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE, numbers, row};

const SMALL: &str = "bench --directory . --fast_size 1m --warmup_ios 1000 --number_ios 2000";
const RUN: &str = "run, iodepth 1";

#[test]
fn overfills_the_fast_tier_tenfold_and_reads_from_everywhere() {
    let sandbox = Sandbox::new();
    let report = sandbox.run(SMALL).text();
    assert!((10.0..12.0).contains(&numbers(row(&report, "load", "written"))[1]), "{report}");
    assert_eq!(numbers(row(&report, RUN, "throughput"))[1], 2000.0);
    let shares = numbers(row(&report, RUN, "reads served by"));
    assert!(shares.iter().all(|&share| share > 0.0), "{report}");
    assert!((shares.iter().sum::<f64>() - 100.0).abs() < 0.1, "{report}");
    let gets = numbers(row(&report, RUN, "get"))[0];
    assert_eq!(numbers(row(&report, RUN, "checked")).iter().sum::<f64>(), gets);
    assert!(numbers(row(&report, RUN, "filters"))[0] > 0.0, "{report}");
    assert!(numbers(row(&report, "slow tier", "codecs"))[1] > 0.0, "{report}");
    assert!(numbers(row(&report, "memory", "peak resident"))[0] > 0.0, "{report}");
    assert!(sandbox.list(".").is_empty());
}

#[test]
fn threads_that_share_a_few_records_agree_on_their_values() {
    let mix = "--records 20 --numjobs 3 --rwmixread 50 --deletes 30 --absent 0 --iodepth 1,8";
    let report = Sandbox::new().run(&format!("{SMALL} {mix}")).text();
    let calls = |heading, call| numbers(row(&report, heading, call))[0];
    assert_eq!(calls(RUN, "get") + calls(RUN, "put") + calls(RUN, "delete"), 6000.0);
    assert!((300.0..450.0).contains(&calls("run, iodepth 8", "multi_get")), "{report}");
    assert!(row(&report, "run, iodepth 8", "throughput").ends_with("times the first run"));
}

#[test]
fn a_seed_names_one_workload() {
    let checked = |seed| {
        let line = format!("{SMALL} --records 100 --absent 50 --randseed {seed}");
        row(&Sandbox::new().run(&line).text(), RUN, "checked").to_owned()
    };
    assert_eq!(checked(7), checked(7));
    assert_ne!(checked(7), checked(8));
}

#[test]
fn demote_all_makes_every_record_start_cold() {
    let line = "bench --records 100 --demote_all --warmup_ios 0 --number_ios 1 --rwmixread 100 \
                --absent 0";
    let report = Sandbox::new().run(line).text();
    assert_eq!(numbers(row(&report, RUN, "reads served by")), [0.0, 0.0, 100.0, 0.0]);
}

#[test]
fn tiers_go_where_they_are_told_and_are_removed() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("ssd")).unwrap();
    fs::write(sandbox.path("ssd/fast.tier"), "precious").unwrap();
    let report = sandbox.run(&format!("{SMALL} --records 3000 --fast ssd --slow new.slow")).text();
    let store = row(&report, "bench", "store");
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
        ("--fast new --slow new", USAGE, "cannot both be new"),
        ("--fast missing/new", OTHER, "cannot create"),
    ] {
        sandbox.run(&format!("{SMALL} {places}")).fails(code, message);
        assert_eq!(sandbox.list("."), ["old"]);
    }
    assert_eq!(fs::read(sandbox.path("old")).unwrap(), b"precious");
}

#[test]
fn a_full_store_ends_the_run_and_is_removed() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("{SMALL} --slow_size 2m")).fails(OTHER, "full");
    assert!(sandbox.list(".").is_empty());
}

#[test]
fn ctrl_c_removes_everything() {
    let sandbox = Sandbox::new();
    let line = "bench --directory . --slow new.slow --records 100 --number_ios 1000000000000";
    let mut child = sandbox.command(line.split(' ')).spawn().unwrap();
    while !sandbox.path("new.slow").exists() && child.try_wait().unwrap().is_none() {
        thread::sleep(Duration::from_millis(5));
    }
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    Outcome(child.wait_with_output().unwrap()).fails(130, "interrupted");
    assert!(sandbox.list(".").is_empty());
}

#[test]
fn bad_values_say_what_is_expected() {
    let sandbox = Sandbox::new();
    for (option, message) in [
        ("--fast_size 4k", "the least is 1.00 MiB"),
        ("--memory lots", "expected a size such as"),
        ("--bs 1m --fast_size 2m", "need a --fast_size above 4.00 MiB"),
        ("--rwmixread 101", "from 0 to 100"),
        ("--absent NaN", "from 0 to 100"),
        ("--random_distribution zipf", "as in zipf:0.99"),
        ("--random_distribution hotspot:95", "as in hotspot:95/5"),
        ("--records 0", "--records"),
        ("--iodepth 1,0", "--iodepth"),
    ] {
        sandbox.run(&format!("bench {option}")).fails(USAGE, message);
    }
}
