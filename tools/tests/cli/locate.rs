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
