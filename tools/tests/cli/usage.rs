use std::{fs, io};

use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};

use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE};

#[test]
fn every_help_has_an_example() {
    let sandbox = Sandbox::new();
    let measuring = ["bench", "replay", "simulate", "classify", "experiment"];
    for command in measuring.into_iter().chain(["", "put", "get", "delete", "scan", "stats"]) {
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
fn only_put_creates_a_store() {
    let sandbox = Sandbox::new();
    for line in ["get typo k", "delete typo k", "scan typo", "stats typo"] {
        sandbox.run(line).fails(OTHER, "typo");
        assert!(sandbox.list(".").is_empty(), "{line}");
    }
}

#[test]
fn reading_commands_leave_the_tiers_unchanged() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    sandbox.open_store().demote_all().unwrap();
    let tiers =
        || ["data/fast.tier", "data/slow.tier"].map(|name| fs::read(sandbox.path(name)).unwrap());
    let before = tiers();
    for line in ["get data k", "scan data", "stats data"] {
        sandbox.run(line).bytes();
        assert!(tiers() == before, "{line}");
    }
}

#[test]
fn a_closed_pipe_is_quiet() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    for line in ["get data k", "scan data", "stats data"] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(line.split(' ')).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]), "{line}");
    }
}

#[test]
fn output_that_cannot_be_written_is_a_failure() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    for line in ["get data k", "scan data"] {
        let full = memfd_create("full", MemfdFlags::ALLOW_SEALING | MemfdFlags::CLOEXEC).unwrap();
        fcntl_add_seals(&full, SealFlags::GROW).unwrap();
        Outcome(sandbox.command(line.split(' ')).stdout(full).output().unwrap())
            .fails(OTHER, "cannot write to standard output");
    }
}
