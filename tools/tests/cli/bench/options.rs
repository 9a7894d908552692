use serde_json::json;

use super::{group, number, of_jobs, results};
use crate::sandbox::{Sandbox, USAGE, numbers, row};

#[test]
fn each_rw_moves_size_bytes_in_its_directions() {
    let kinds = ["write", "read", "randwrite", "randread", "rw --rwmixwrite=100", "randrw"];
    let jobs = kinds.map(|kind| format!("--name=job --rw={kind}")).join(" ");
    for target in ["store", "device"] {
        let line = format!("--target={target} --size=256k --rwmixread=100 --stonewall {jobs}");
        let (results, all) = (results(&Sandbox::new(), &line), 256);
        assert_eq!(of_jobs(&results, "/read/io_kbytes"), json!([0, all, 0, all, 0, all]));
        assert_eq!(of_jobs(&results, "/write/io_kbytes"), json!([all, 0, all, 0, all, 0]));
        assert_eq!(group(&results, 0)["target"], target);
    }
}

#[test]
fn a_read_job_lays_out_only_what_is_missing() {
    let line = "--records=100 --stonewall --name=w --rw=randwrite --number_ios=30 --verify=md5 \
                --name=r --rw=randread --name=again --rw=randread --iodepth=7";
    let results = results(&Sandbox::new(), line);
    assert_eq!([0, 1, 2].map(|it| &group(&results, it)["records_loaded"]), [0, 70, 0]);
    assert_eq!(group(&results, 0)["records_read_back"], 30);
    assert_eq!(group(&results, 2)["tiers"]["values_checked"], 100);
}

#[test]
fn threads_are_reported_apart_unless_grouped_and_the_ramp_is_not_counted() {
    let line = "--records=10 --numjobs=2 --warmup_ios=7 --name=apart --loops=3 --verify=0 \
                --name=joined --stonewall --group_reporting --name=other --bs=1k --group_reporting";
    let results = results(&Sandbox::new(), line);
    assert_eq!(of_jobs(&results, "/jobname"), json!(["apart", "apart", "joined"]));
    assert_eq!(of_jobs(&results, "/read/total_ios"), json!([30, 30, 40]));
    assert_eq!(group(&results, 0)["tiers"]["values_checked"], 0);
}

#[test]
fn values_have_the_sizes_and_the_compressibility_asked_for() {
    let line = "--rw=write --records=400 --stonewall --name=mixed --bsrange=1k-3k --key_size=40 \
                --fsync=150 --end_fsync --name=soft --buffer_compress_percentage=75";
    let results = results(&Sandbox::new(), line);
    let written = |job: usize| number(&results["jobs"][job]["write"]["io_bytes"]);
    let stored = |job| number(&group(&results, job)["tiers"]["writes"]["stored_bytes"]);
    assert!(written(0) % 1024.0 == 0.0 && (750.0..850.0).contains(&(written(0) / 1024.0)));
    assert!(stored(0) > written(0) && (0.25..0.35).contains(&(stored(1) / written(1))));
    assert_eq!(of_jobs(&results, "/sync/total_ios"), json!([3, 0]));
}

#[test]
fn a_rate_caps_what_a_runtime_allows() {
    let line = "--name=paced --records=5 --rate_iops=100 --time_based --runtime=200ms --iodepth=4";
    assert!(number(&results(&Sandbox::new(), line)["jobs"][0]["read"]["total_ios"]) <= 20.0);
}

#[test]
fn the_ycsb_presets_have_their_mixes() {
    for (letter, calls, shares) in [
        ("a", ["get", "put"], [50, 50]),
        ("b", ["get", "put"], [95, 5]),
        ("c", ["get", "get"], [100, 100]),
        ("d", ["get", "put"], [95, 5]),
        ("e", ["scan", "put"], [95, 5]),
        ("f", ["get", "put"], [100, 50]),
    ] {
        let size = "--records=2000 --fast_size=1m --warmup_ios=0 --number_ios=500 --numjobs=2";
        let report = Sandbox::new().run(&format!("bench --preset=ycsb-{letter} {size}")).text();
        for (call, share) in calls.into_iter().zip(shares) {
            let percent = numbers(row(&report, "tiers, group 0", call))[0] / 10.0;
            assert!((percent - f64::from(share)).abs() < 4.0, "{report}");
        }
    }
}

#[test]
fn the_io_path_is_chosen_or_noted() {
    let line = "bench --name=j --records=5 --ioengine=psync --direct=0";
    assert_eq!(row(&Sandbox::new().run(line).text(), "slow tier", "I/O path"), "pread, page cache");
    let outcome = Sandbox::new().run("bench --name=j --records=5 --ioengine=libaio --thread");
    let notes = String::from_utf8(outcome.0.stderr).unwrap();
    assert!(notes.contains("no ioengine libaio") && notes.contains("thread has no effect"));
}

#[test]
fn bad_values_say_what_is_expected() {
    let sandbox = Sandbox::new();
    for (option, message) in [
        ("--fast_size 4k", "the least is 1.00 MiB"),
        ("--memory lots", "expected a size such as"),
        ("--bs 1m --fast_size 2m", "need a --fast_size above 4.00 MiB"),
        ("--bsrange 4k", "a range such as 1k-16k"),
        ("--size 100", "less than one value"),
        ("--size 1000p", "more than 2^32 records"),
        ("--runtime soon", "expected a time"),
        ("--rwmixread 101", "from 0 to 100"),
        ("--absent NaN", "from 0 to 100"),
        ("--random_distribution zipf", "as in zipf:0.99"),
        ("--random_distribution hotspot:95", "as in hotspot:95/5"),
        ("--random_distribution zoned:60/10:60/90", "must add up to 100"),
        ("--records 0", "--records"),
        ("--iodepth 0", "--iodepth"),
        ("--iodpeth 4", "--iodepth"),
        ("--preset ycsb-g", "ycsb-a to ycsb-f"),
        ("--filename disk", "placed by fast and slow"),
        ("--target device --scans 5", "a device has no scans"),
    ] {
        sandbox.run(&format!("bench {option}")).fails(USAGE, message);
    }
}
