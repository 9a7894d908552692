//! `simulate` and `replay` on traces of ranges.

use serde_json::Value;

use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE, numbers, row};

/// Blocks 8 to 11; 10 to 13, of which half are known; 9 to 12, which all are; and 14.
const ARC: &str = "8 4 0 0\n10 4 0 1\n9 4 0 2\n14 1 0 3\n";
/// The same in bytes, not all aligned, with a write and a request for nothing.
const MSR: &str = "1,web,0,Read,32768,16384,9\n2,web,0,Write,41472,15360,9\n\
                   3,web,0,Read,999999,0,9\n4,web,0,Read,36864,12289,9\n5,web,0,Read,57344,1,9\n";

fn run(command: &str, trace: &str, options: &str) -> Outcome {
    Sandbox::new().run_with_input(&format!("{command} - {options}"), trace.as_bytes())
}

/// The hit ratio, and the promotions a request.
#[track_caller]
fn simulate(trace: &str, options: &str) -> [f64; 2] {
    let output = run("simulate", trace, &format!("{options} --output-format json")).text();
    let cases: Value = serde_json::from_str(&output).unwrap();
    ["hit_ratio", "promotions_per_request"].map(|field| cases[0][field].as_f64().unwrap())
}

#[test]
fn a_request_hits_only_if_all_of_its_range_is_there() {
    for policy in ["adaptive", "hhdi", "ltu", "lru", "lfu", "lru-2", "arc", "s3-fifo", "dlk"] {
        let options = format!("--ranges --policy {policy} --capacity 100%");
        assert_eq!(simulate(ARC, &options), [0.25, 1.75], "{policy}");
    }
    assert_eq!(simulate(ARC, "--ranges --policy lru --capacity 4"), [0.0, 2.75]);
}

#[test]
fn a_miss_brings_its_aligned_neighbours_which_take_room_even_if_never_asked_for() {
    let options = "--ranges --policy lru --neighbours 8";
    assert_eq!(simulate(ARC, &format!("{options} --capacity 8")), [0.75, 2.0]);
    // Block 7 is in the group before, and 16 in the one after.
    assert_eq!(simulate("9\n15\n7\n16\n8\n", &format!("{options} --capacity 24")), [0.4, 4.8]);
    assert_eq!(simulate("9\n16\n9\n", &format!("{options} --capacity 8"))[0], 0.0);
}

#[test]
fn every_format_with_an_offset_and_a_length_gives_the_same_ranges() {
    for (trace, options) in [
        (MSR, ""),
        ("key,length\n8,4\n10,4\n9,4\n14,1\n", ""),
        (
            "Disk 0\nSize; Offset\n2048; 4096\n2048; 5120\n2048; 4608\n9; 7168\n",
            "--key-column offset --length-column size --block-size 512",
        ),
    ] {
        let options = format!("--ranges --policy lru --capacity 100% {options}");
        assert_eq!(simulate(trace, &options), [0.25, 1.75], "{trace}");
    }
}

#[test]
fn a_warm_up_is_left_out_of_the_figures() {
    assert_eq!(simulate(ARC, "--ranges --policy lru --capacity 9 --warmup 2"), [0.5, 0.5]);
    assert_eq!(simulate("a\nb\na\nb\n", "--policy opt --capacity 2 --warmup 2"), [1.0, 0.0]);
    let report = run("replay", "a\nb\na\nb\na\n", "--warmup 2").text();
    assert_eq!(row(&report, "run", "checked"), "3 values and 0 absences, all correct");
}

#[test]
fn replay_loads_every_block_and_then_scans_or_writes_each_range() {
    let report = run("replay", MSR, "--ranges --warmup 1").text();
    assert_eq!(row(&report, "replay", "requests"), "3 scans, 1 writes");
    let counts = [("load", "put"), ("run", "put"), ("run", "scan"), ("run", "checked")];
    assert_eq!(counts.map(|(phase, it)| numbers(row(&report, phase, it))[0]), [7.0, 4.0, 2.0, 5.0]);
}

#[test]
fn replay_divides_the_slow_tiers_reads_among_the_measured_requests() {
    let trace: String = (0..100).map(|n| format!("{} 50 0 {n}\n", n * 37 % 100 * 1000)).collect();
    let report = run("replay", &trace, "--ranges --warmup 60 --fast_size 1m").text();
    let reads = numbers(row(&report, "run", "slow-tier reads"))[0];
    let each = numbers(row(&report, "run", "per request"))[0];
    assert!(reads > 0.0 && (each - reads / 40.0).abs() < 1e-4, "{report}");
}

#[test]
fn mistakes_are_explained() {
    let many: String = (0..300u64).map(|n| format!("{} 1048576 0 0\n", n << 21)).collect();
    for (trace, options, code, message) in [
        ("1\nx\n", "--ranges", OTHER, "line 2: the key \"x\" is not a whole number"),
        ("key,length\n1,\n", "--ranges", OTHER, "line 2: the length \"\" is not"),
        ("99999999999999999999\n", "--ranges", OTHER, "is too large"),
        ("18446744073709551615 2 0 0\n", "--ranges", OTHER, "line 1: the range ends beyond"),
        ("18446744073709551614\n", "--ranges --neighbours 8", OTHER, "neighbours end beyond"),
        ("0 9999999 0 0\n", "--ranges", OTHER, "give --block-size"),
        (&many, "--ranges", OTHER, "more than 268,435,456 records"),
        ("1 0 0 0\n", "--ranges", OTHER, "holds no requests"),
        ("key\n1\n", "--ranges --length-column size", OTHER, "no column is named \"size\""),
        (ARC, "--ranges --length-column size", USAGE, "needs --format csv"),
        ("0,1,1,9,1,get,0\n", "--ranges", USAGE, "have no order"),
        (ARC, "--ranges --policy opt", USAGE, "only for single keys"),
        (ARC, "--neighbours 8", USAGE, "--ranges"),
        (ARC, "--warmup 4", USAGE, "leaves none of the 4 requests"),
    ] {
        run("simulate", trace, options).fails(code, message);
    }
    run("replay", ARC, "--ranges --warmup 4").fails(USAGE, "leaves none");
    Sandbox::new().run("simulate zipf --ranges").fails(USAGE, "not for a generator");
}
