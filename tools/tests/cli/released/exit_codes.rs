//! Whole command lines, which also shows that none needs a new argument.

use std::time::Duration;
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};

use super::texts;
use crate::sandbox::Sandbox;

#[test]
fn every_command_line_still_has_its_exit_code() {
    texts("exit-codes.txt").iter().for_each(|script| run(script));
}

/// Each line is an exit code and the arguments. They run in order, in one directory.
fn run(script: &str) {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("records.csv"), "key,value\na,1\nb,2\n").unwrap();
    fs::write(sandbox.path("trace.txt"), "a\nb\na\nc\n".repeat(50)).unwrap();
    sandbox.run("put truncated key value").bytes();
    sandbox.run("migrate truncated demote").bytes();
    let slow = fs::File::options().write(true).open(sandbox.path("truncated/slow.tier")).unwrap();
    slow.set_len(64 << 10).unwrap();

    for line in script.lines() {
        let (code, arguments) = line.split_once(' ').unwrap();
        let output = sandbox.run(arguments).0;
        assert_eq!(output.status.code(), code.parse().ok(), "{arguments}: {output:?}");
    }
}

#[test]
fn a_signal_gives_128_plus_its_number() {
    let sandbox = Sandbox::new();
    let line = "bench --directory=. --name=job --records=100 --time_based --runtime=60";
    let mut child = sandbox.command(line.split(' ')).spawn().unwrap();
    // The handlers are in place before anything is made that they would have to remove.
    while sandbox.list(".").is_empty() && child.try_wait().unwrap().is_none() {
        thread::sleep(Duration::from_millis(10));
    }
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    assert_eq!(child.wait_with_output().unwrap().status.code(), Some(128 + 15));
}
