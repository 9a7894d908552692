use std::time::Duration;

use crate::sandbox::{NOT_FOUND, Sandbox, numbers, row};

#[test]
fn tells_the_tier_and_the_heat() {
    let sandbox = Sandbox::new();
    let db = sandbox.open_store();
    db.put_for("archived", "v", Duration::from_secs(86_400)).unwrap();
    db.demote_all().unwrap();
    db.put("idle", "v").unwrap();
    db.put("busy", "v").unwrap();
    (0..1000).for_each(|_| drop(db.get("busy").unwrap()));
    drop(db);

    let rank = |key| {
        let report = sandbox.run(&format!("where data {key}")).text();
        numbers(row(&report, "fast tier", "hotter than"))[0]
    };
    assert!(rank("busy") > rank("idle"));
    let archived = sandbox.run("where data archived").text();
    assert!(row(&archived, "slow tier", "heat").starts_with("cold"));
    assert!(numbers(row(&archived, "slow tier", "expires in"))[0] <= 86_400.0);
    sandbox.run("where data absent").fails(NOT_FOUND, "key not found: absent");
}

#[test]
fn it_and_stats_show_what_is_covered() {
    let sandbox = Sandbox::with_records([("a", "1"), ("c", "2"), ("e", "3"), ("g", "4")]);
    sandbox.run("migrate data promote --from b --to d").bytes();
    sandbox.run("migrate data promote --from f").bytes();

    let covered = |key| {
        row(&sandbox.run(&format!("where data {key}")).text(), "fast tier", "covered").to_owned()
    };
    assert_eq!(covered("c"), r#"yes, from "b" up to "d""#);
    assert_eq!(covered("g"), r#"yes, from "f" up to the end"#);
    assert!(covered("a").starts_with("no") && covered("e").starts_with("no"));

    assert!(row(&sandbox.run("stats data").text(), "fast tier", "covered").starts_with("2 ranges"));
    let metrics = sandbox.run("stats data --output-format prometheus").text();
    assert!(metrics.contains("\nthermocline_covered_ranges 2\n"), "{metrics}");
}
