use serde_json::Value;
use thermocline::Options;

use crate::sandbox::{Sandbox, USAGE, numbers, row};

#[test]
fn counts_the_records_of_each_tier() {
    let sandbox = Sandbox::with_records([("a", "1"), ("b", "2")]);
    sandbox.open_store().demote_all().unwrap();
    sandbox.run("put data c 3").bytes();

    let text = sandbox.run("stats data").text();
    assert_eq!(row(&text, "fast tier", "records"), "1");
    assert_eq!(row(&text, "slow tier", "records"), "2");
    assert!(row(&text, "slow tier", "size").ends_with("with no limit"), "{text}");

    let json = sandbox.run("stats data --output-format json").bytes();
    let json: Value = serde_json::from_slice(&json).unwrap();
    assert_eq!(json["fast"]["records"], 1);
    assert_eq!(json["fast"]["capacity"], 1 << 30);
    assert_eq!(json["slow"]["records"], 2);
    assert_eq!(json["slow"].get("capacity"), Some(&Value::Null));
}

#[test]
fn every_format_has_the_heat_histogram_and_the_runs_by_codec() {
    let sandbox = Sandbox::with_records([("a", "1"), ("b", "2"), ("c", "3")]);
    sandbox.run("migrate data demote --to b").bytes();

    let text = sandbox.run("stats data").text();
    assert!(row(&text, "heat on the fast tier", "from").contains('#'), "{text}");
    assert!(row(&text, "runs by codec", "snappy").starts_with("1 run, 1 record,"), "{text}");

    let json = sandbox.run("stats data --output-format json").bytes();
    let json: Value = serde_json::from_slice(&json).unwrap();
    let bands = json["heat"].as_array().unwrap();
    assert_eq!(bands.iter().map(|band| band["records"].as_u64().unwrap()).sum::<u64>(), 2);
    assert_eq!(json["codecs"]["snappy"]["bytes"], json["slow"]["snappy_bytes"]);
    assert_eq!(json["codecs"]["gzip"]["runs"], 0);

    let metrics = sandbox.run("stats data --output-format prometheus").text();
    let sum = |start: &str| -> u64 {
        let samples = metrics.lines().filter(|line| line.starts_with(start));
        samples.map(|line| line.split_once(' ').unwrap().1.parse::<u64>().unwrap()).sum()
    };
    assert_eq!(sum("thermocline_heat_records{"), 2);
    assert_eq!(sum("thermocline_runs{codec=\"snappy\"}"), 1);
    assert_eq!(sum("thermocline_capacity_bytes{"), 1 << 30, "no limit is no sample");
}

#[test]
fn an_unknown_output_format_lists_the_known_ones() {
    Sandbox::new().run("stats data --output-format xml").fails(USAGE, "normal, json");
}

#[test]
fn every_format_has_the_fast_runs_and_the_block_cache() {
    let sandbox = Sandbox::new();
    let db =
        Options::new().fast_capacity(2 << 20).memory(2 << 20).open(sandbox.path("data")).unwrap();
    for number in 0..6000 {
        db.put(format!("key{number:08}"), [7; 20]).unwrap();
        if number % 500 == 0 {
            db.settle().unwrap();
        }
    }
    drop(db);
    let fast = Options::new().read_only(true).open(sandbox.path("data")).unwrap().stats().fast;
    assert!(fast.runs > 0 && fast.run_records > 3000, "{fast:?}");

    let text = sandbox.run("stats data").text();
    let shown = numbers(row(&text, "fast tier", "in runs"));
    assert_eq!(shown[..2], [fast.runs as f64, fast.run_records as f64], "{text}");
    assert!(row(&text, "memory", "in use").contains(", block cache "), "{text}");

    let json = sandbox.run("stats data --output-format json").bytes();
    let json: Value = serde_json::from_slice(&json).unwrap();
    let metrics = sandbox.run("stats data --output-format prometheus").text();
    for (name, figure) in
        [("runs", fast.runs), ("run_records", fast.run_records), ("run_bytes", fast.run_bytes)]
    {
        assert_eq!(json["fast"][name], figure);
        assert!(metrics.contains(&format!("\nthermocline_fast_{name} {figure}\n")), "{metrics}");
    }
    let cached = json["memory"]["block_cache"].as_u64().unwrap();
    assert!(metrics.contains(&format!("_memory_bytes{{part=\"block_cache\"}} {cached}\n")));
}
