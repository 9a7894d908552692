use serde_json::Value;

use crate::sandbox::{Sandbox, USAGE, row};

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
fn an_unknown_output_format_lists_the_known_ones() {
    Sandbox::new().run("stats data --output-format xml").fails(USAGE, "normal, json");
}
