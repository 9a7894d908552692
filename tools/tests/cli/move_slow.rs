use std::fs;
use std::os::unix::fs::symlink;

use crate::sandbox::{OTHER, Sandbox, USAGE};

const HEADER: &str = "key,value,key_hex,value_hex,expires_ms\n";
const TIDY: [&str; 3] = ["fast.tier", "slow.tier", "staging"];

fn records() -> Vec<String> {
    (100..700).map(|number| format!("key{number},{number},,,\n")).collect()
}

/// Gives the store `data` a few runs.
pub(crate) fn fill(sandbox: &Sandbox) {
    for part in records().chunks(200) {
        sandbox
            .run_with_input("load data -", (HEADER.to_owned() + &part.concat()).as_bytes())
            .message();
        sandbox.run("migrate data demote").message();
    }
}

#[track_caller]
pub(crate) fn assert_whole(sandbox: &Sandbox, store: &str) {
    assert!(
        sandbox.run(&format!("dump {store}")).text() == HEADER.to_owned() + &records().concat()
    );
    assert!(sandbox.run(&format!("check {store}")).text().starts_with("no damage"));
}

fn filled() -> Sandbox {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("hdd")).unwrap();
    fill(&sandbox);
    sandbox
}

#[test]
fn the_slow_tier_moves_out_on_and_back_and_leaves_nothing_behind() {
    let sandbox = filled();
    for (destination, on_hdd) in
        [("hdd", &["data.slow"][..]), ("hdd/other --slow-size 9m", &["other"]), ("data", &[])]
    {
        assert!(sandbox.run(&format!("move-slow data {destination}")).message().contains("moved"));
        assert!(sandbox.list("hdd") == on_hdd && sandbox.list("data") == TIDY);
        assert_whole(&sandbox, "data");
    }
    assert_eq!(sandbox.open_store().stats().slow.capacity, Some(9 << 20));
}

#[test]
fn a_move_overwrites_nothing() {
    let sandbox = filled();
    sandbox.run("create other").message();
    fs::write(sandbox.path("notes"), "mine").unwrap();
    fs::copy(sandbox.path("data/slow.tier"), sandbox.path("copy")).unwrap();
    for (destination, code, message) in [
        ("notes", OTHER, "not part of a Thermocline store"),
        ("other/slow.tier", OTHER, "belongs to another store"),
        ("copy", USAGE, "holds a copy of this slow tier"),
    ] {
        let before = fs::read(sandbox.path(destination)).unwrap();
        sandbox.run(&format!("move-slow data {destination}")).fails(code, message);
        assert!(fs::read(sandbox.path(destination)).unwrap() == before);
    }
    for reserved in ["data/slow.move-to", "hdd/../data/slow.move-to"] {
        sandbox.run(&format!("move-slow data {reserved}")).fails(USAGE, "needs that name");
    }
    fs::rename(sandbox.path("notes"), sandbox.path("data/slow.move-from")).unwrap();
    sandbox.run("move-slow data hdd").fails(OTHER, "not part of a Thermocline store");
    fs::remove_file(sandbox.path("data/slow.move-from")).unwrap();
    sandbox.run("move-slow data data/fast.tier").fails(OTHER, "in use");
    assert_eq!(sandbox.list("data"), TIDY);
    assert_whole(&sandbox, "data");
}

#[test]
fn a_move_killed_just_before_the_switch_does_not_take_the_tier_in_use_for_the_old_one() {
    let sandbox = filled();
    sandbox.run("move-slow data hdd").message();
    fs::copy(sandbox.path("data/slow.tier"), sandbox.path("hdd/next")).unwrap();
    symlink(sandbox.path("hdd/next"), sandbox.path("data/slow.move-to")).unwrap();
    fs::hard_link(sandbox.path("data/slow.tier"), sandbox.path("data/slow.move-from")).unwrap();

    sandbox.run("move-slow data hdd").message();
    assert!(sandbox.list("hdd") == ["data.slow"] && sandbox.list("data") == TIDY);
    assert_whole(&sandbox, "data");
}

#[test]
fn a_move_to_where_the_store_would_not_open_is_refused() {
    let sandbox = filled();
    fs::File::create(sandbox.path("large")).unwrap().set_len(100 << 20).unwrap();
    sandbox.run("move-slow data large --slow-size 50m").fails(USAGE, "larger than the slow tier's");
    assert_eq!(sandbox.list("data"), TIDY);
    assert_whole(&sandbox, "data");
}
