use std::fs;

use crate::sandbox::{OTHER, Sandbox, USAGE};

#[test]
fn the_store_remembers_its_paths_and_capacities() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("ssd")).unwrap();
    sandbox.run("create data --fast ssd --fast-size 4m --slow cold --slow-size 64m").message();
    assert_eq!(sandbox.list("ssd"), ["data.fast"]);
    assert_eq!(sandbox.list("."), ["cold", "data", "ssd"]);
    let stats = sandbox.open_store().stats();
    assert_eq!((stats.fast.capacity, stats.slow.capacity), (4 << 20, Some(64 << 20)));
}

#[test]
fn the_slow_tier_needs_no_capacity() {
    let message = Sandbox::new().run("create data --slow cold").message();
    assert!(message.contains("with no limit"), "{message}");
}

#[test]
fn leaves_stores_and_other_files_alone() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    sandbox.run("create data --fast-size 2g").fails(OTHER, "already a store");
    sandbox.run("create twin --fast data/fast.tier --slow data/slow.tier").fails(OTHER, "belong");
    sandbox.run("create new/../data --fast-size 2g").fails(OTHER, "cannot find");
    sandbox.run("create twin --fast data/fast.tier").fails(OTHER, "belong");
    assert_eq!(sandbox.open_store().stats().fast.capacity, 1 << 30);

    fs::write(sandbox.path("notes"), "precious").unwrap();
    sandbox.run("create other --slow notes").fails(OTHER, "notes");
    assert_eq!(fs::read(sandbox.path("notes")).unwrap(), b"precious");
}

#[test]
fn impossible_options_create_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run("create data --fast-size 4k").fails(USAGE, "the least is");
    sandbox.run("create data --fast tier --slow tier").fails(USAGE, "a path of its own");
    sandbox.run("create data --fast ssd/").fails(OTHER, "no directory ssd/");
    assert!(sandbox.list(".").is_empty());
}

#[test]
fn a_failed_attempt_does_not_block_the_next() {
    let sandbox = Sandbox::new();
    sandbox.run("create data --slow typo/cold").fails(OTHER, "cannot create");
    sandbox.run("create data --slow cold").message();
    assert_eq!(sandbox.list("."), ["cold", "data"]);
}
