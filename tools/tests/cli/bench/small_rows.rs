use serde_json::json;

use super::{group, number, of_jobs, results};
use crate::sandbox::{Sandbox, USAGE, numbers, row};

#[test]
fn an_owner_read_is_one_operation_that_gets_all_of_the_owners_records() {
    let line = "--rw=randread --bs=100 --records=600 --owner_records=30 --owner_reads=100 \
                --number_ios=7 --warmup_ios=3 --stonewall --name=single --name=batched --iodepth=8";
    let results = results(&Sandbox::new(), line);
    assert_eq!(of_jobs(&results, "/read/total_ios"), json!([210, 210]));
    assert_eq!([0, 1].map(|it| &group(&results, it)["tiers"]["values_checked"]), [210, 210]);
}

#[test]
fn an_owner_scan_is_one_read_of_all_of_the_owners_records() {
    let line = "--name=j --rw=randread --bs=100 --records=600 --owner_records=30 \
                --owner_scans=100 --number_ios=7";
    let results = results(&Sandbox::new(), line);
    assert_eq!(of_jobs(&results, "/read/total_ios"), json!([7]));
    assert_eq!(group(&results, 0)["tiers"]["values_checked"], 210);
}

#[test]
fn a_distribution_over_owners_reaches_all_the_records_of_the_hot_ones() {
    // Only a record that was written is read back.
    let line = "--name=j --rw=randwrite --bs=100 --records=1000 --verify=1 --owner_records=10 \
                --pick_owners --random_distribution=hotspot_abs:100/3";
    assert_eq!(group(&results(&Sandbox::new(), line), 0)["records_read_back"], 30);
}

#[test]
fn owned_keys_take_every_other_operation() {
    let line = "--name=j --rw=randrw --bs=100 --records=500 --owner_records=72 --key_size=20 \
                --owner_reads=20 --scans=20 --absent=20 --inserts=20 --deletes=20 --verify=1 \
                --owner_scans=20";
    for order in ["hashed", "ordered --pick_owners"] {
        let report =
            Sandbox::new().run(&format!("bench {line} --numjobs=2 --key_order={order}")).text();
        assert!(row(&report, "group 0", "data").contains("under 7 owners"), "{report}");
    }
}

#[test]
fn a_hotspot_can_be_given_as_a_count() {
    // Only a record that was written is read back.
    let line = "--name=j --rw=randwrite --bs=100 --records=1000 --verify=1 \
                --random_distribution=hotspot_abs:100/13";
    assert_eq!(group(&results(&Sandbox::new(), line), 0)["records_read_back"], 13);
}

#[test]
fn a_hotspot_may_be_larger_than_the_store() {
    let line = "bench --name=j --rw=randread --records=9 --random_distribution=hotspot_abs:95/1k";
    assert_eq!(numbers(row(&Sandbox::new().run(line).text(), "tiers, group 0", "get"))[0], 9.0);
}

#[test]
fn the_report_counts_spills_and_the_reads_of_fast_runs() {
    let line = "--name=j --rw=randrw --rwmixread=30 --bs=50 --records=10000 --number_ios=30000 \
                --fast_size=2m --memory=2m";
    let sandbox = Sandbox::new();
    let results = results(&sandbox, line);
    let tiers = &group(&results, 0)["tiers"];
    for (part, names) in [
        ("reads", &["fast_runs", "block_cache"][..]),
        ("migration", &["spills", "spilled", "fast_merges"]),
    ] {
        assert!(names.iter().all(|&name| number(&tiers[part][name]) > 0.0), "{tiers}");
    }
    let report = sandbox.run(&format!("bench {line}")).text();
    for (label, count) in [("among them", 2), ("fast runs", 3)] {
        let figures = numbers(row(&report, "tiers, group 0", label));
        assert!(figures.len() == count && figures[0] > 0.0, "{report}");
    }
}

#[test]
fn mistakes_say_what_is_expected() {
    let sandbox = Sandbox::new();
    for (options, message) in [
        ("--owner_records 0", "--owner_records"),
        ("--owner_reads 5", "owner_reads needs owner_records"),
        ("--owner_scans 5", "owner_scans needs owner_records"),
        ("--pick_owners", "pick_owners needs owner_records"),
        ("--owner_records 2 --key_size 15", "a key_size of 16 or more"),
        ("--owner_records 2 --target device", "no owners"),
        ("--random_distribution hotspot_abs:95", "as in hotspot_abs:95/5000"),
        ("--random_distribution hotspot_abs:95/0", "as in hotspot_abs:95/5000"),
    ] {
        sandbox.run(&format!("bench {options}")).fails(USAGE, message);
    }
}
