use std::{fs, io};

use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};

use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE, row};

/// Every command that needs a store to be there, on the store `data`.
const ON_A_STORE: [&str; 12] = [
    "get data k",
    "scan data",
    "stats data",
    "dump data",
    "where data k",
    "keyspaces data",
    "check data",
    "backup data copy",
    "migrate data demote",
    "compact data",
    "resize data --fast-size 2g",
    "delete data k",
];

#[test]
fn every_help_has_an_example() {
    let sandbox = Sandbox::new();
    let overview = sandbox.run("--help").text();
    let listed = overview.split_once("Commands:\n").unwrap().1.lines();
    let commands: Vec<_> = listed
        .take_while(|line| !line.is_empty())
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|&name| name != "help" && !name.is_empty())
        .collect();
    assert!(commands.contains(&"where"), "{overview}");
    for command in commands.into_iter().chain([""]) {
        let help = sandbox.run(&format!("{command} --help")).text();
        let (_, examples) = help.split_once("\nExample").expect(command);
        assert!(examples.contains(&format!("thermocline {command}")), "{help}");
    }
}

#[test]
fn mistakes_are_bad_usage() {
    let sandbox = Sandbox::new();
    sandbox.run("").fails(USAGE, "Usage:");
    sandbox.run("gett data k").fails(USAGE, "'get'");
    sandbox.run("get data").fails(USAGE, "<KEY>");
}

#[test]
fn a_mistyped_path_does_not_become_a_store() {
    let sandbox = Sandbox::new();
    for line in ON_A_STORE {
        sandbox.run(line).fails(OTHER, "no store in data");
        assert!(sandbox.list(".").is_empty(), "{line}");
    }
}

#[test]
fn every_command_that_opens_a_store_takes_a_memory_budget() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    let creating = ["create new", "put new k v", "load new -", "salvage data rescued"];
    for line in ON_A_STORE.into_iter().chain(creating) {
        sandbox.run(&format!("{line} --memory 1k")).fails(USAGE, "the least is 1");
        sandbox.run(&format!("{line} --memory 32m")).bytes();
    }
    assert_eq!(
        row(&sandbox.run("stats data --memory 32m").text(), "memory", "budget"),
        "32.00 MiB"
    );
}

#[test]
fn reading_commands_leave_the_tiers_unchanged() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    sandbox.open_store().demote_all().unwrap();
    let tiers =
        || ["data/fast.tier", "data/slow.tier"].map(|name| fs::read(sandbox.path(name)).unwrap());
    let before = tiers();
    for line in
        ["get data k", "scan data", "stats data", "dump data", "where data k", "backup data copy"]
    {
        sandbox.run(line).bytes();
        assert!(tiers() == before, "{line}");
    }
}

#[test]
fn a_closed_pipe_is_quiet() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    for line in
        ["get data k", "scan data", "stats data", "dump data", "where data k", "completions bash"]
    {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(line.split(' ')).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]), "{line}");
    }
}

#[test]
fn output_that_cannot_be_written_is_a_failure() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    for line in ["get data k", "scan data", "dump data"] {
        let full = memfd_create("full", MemfdFlags::ALLOW_SEALING | MemfdFlags::CLOEXEC).unwrap();
        fcntl_add_seals(&full, SealFlags::GROW).unwrap();
        Outcome(sandbox.command(line.split(' ')).stdout(full).output().unwrap())
            .fails(OTHER, "cannot write to standard output");
    }
}
