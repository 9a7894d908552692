//! The fields of JSON and the metrics for Prometheus, but none of their figures.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::Value;

use super::{Facts, assert_none_is_lost};
use crate::sandbox::Sandbox;

const BENCH: &str =
    "bench --output-format=json --directory=. --name=job --rw=randrw --bs=4k --fsync=50";
const CLASSIFY: &str = "classify zipf --requests 2000 --output-format json";

/// With records on both tiers, and of every kind that `dump` tells apart.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with_records([(&b"cold"[..], &b"value"[..]), (b"\xff", b"\xff")]);
    let db = sandbox.open_store();
    db.demote_all().unwrap();
    db.put_until("hot", "value", UNIX_EPOCH + Duration::from_secs(1 << 40)).unwrap();
    drop(db);
    sandbox.run("create limited --slow-size 64m").bytes();
    sandbox
}

#[test]
fn every_json_field_keeps_its_path_and_type() {
    let (sandbox, mut facts) = (sandbox(), Facts::new());
    for line in [
        "stats data --output-format json",
        "stats limited --output-format json",
        "dump data --format jsonl",
        "simulate zipf --requests 2000 --output-format json",
        CLASSIFY,
        &format!("{CLASSIFY} --hex"),
        &format!("{BENCH} --records=200 --slow_size=64m"),
        &format!("{BENCH} --size=1m --target=device"),
        // Between them, these have gets that each of the four sources serves.
        &format!("{BENCH} --records=200 --rwmixread=100 --demote_all --absent=20"),
        &format!("{BENCH} --records=2000 --rwmixread=100 --fast_size=32m --memory=4m"),
        &format!("{BENCH} --records=5 --rwmixread=100 --time_based --number_ios=500"),
    ] {
        let (command, text) = (line.split(' ').next().unwrap(), sandbox.run(line).text());
        for document in serde_json::Deserializer::from_str(&text).into_iter() {
            describe(&format!("{command} $"), &document.unwrap(), &mut facts);
        }
    }
    assert_none_is_lost("json.txt", &facts);
}

fn describe(path: &str, value: &Value, facts: &mut Facts) {
    let kind = match value {
        // Whether it is null depends on the machine.
        _ if path.ends_with(".fallback_reason") && (value.is_null() || value.is_string()) => {
            "string or null"
        }
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "float",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(items) => {
            items.iter().for_each(|item| describe(&format!("{path}[]"), item, facts));
            "array"
        }
        Value::Object(fields) => {
            fields.iter().for_each(|(name, it)| describe(&format!("{path}.{name}"), it, facts));
            "object"
        }
    };
    facts.insert(format!("{path}: {kind}"));
}

#[test]
fn every_metric_keeps_its_name_type_and_labels() {
    let sandbox = sandbox();
    let metrics = |store| sandbox.run(&format!("stats {store} --output-format prometheus")).text();
    let text = metrics("data") + &metrics("limited");
    let fact = |line: &str| match line.strip_prefix("# TYPE ") {
        Some(typed) => typed.to_owned(),
        // The value of this one label is a figure.
        None => match line.split_once("{least=") {
            Some((name, _)) => format!("{name}{{least}}"),
            None => line.rsplit_once(' ').unwrap().0.to_owned(),
        },
    };
    let facts = text.lines().filter(|line| !line.starts_with("# HELP")).map(fact).collect();
    assert_none_is_lost("prometheus.txt", &facts);
}
