use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE};

#[test]
fn creates_the_store_and_replaces_values() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.run("put data k first").text(), "");
    assert_eq!(sandbox.run("put data k -2").text(), "");
    assert_eq!(sandbox.run("get data k").text(), "-2");
}

#[test]
fn takes_any_bytes_from_standard_input() {
    let sandbox = Sandbox::new();
    for value in [(0..=255).cycle().take(100_000).collect(), Vec::new()] {
        sandbox.run_with_input("put data k", &value).bytes();
        assert_eq!(sandbox.run("get data k").bytes(), value);
    }
}

#[test]
fn takes_any_bytes_as_arguments() {
    let sandbox = Sandbox::new();
    let arguments = [&b"put"[..], b"data", b"\xff key ", b"\xfe"].map(OsStr::from_bytes);
    Outcome(sandbox.command(arguments).output().unwrap()).bytes();
    sandbox.run("put data --hex 00 0x00FF").bytes();
    assert_eq!(sandbox.run("scan data --hex").text(), "00\t00ff\nff206b657920\tfe\n");
}

#[test]
fn bad_hexadecimal_creates_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run("put data --hex 00 xyz").fails(USAGE, "VALUE is not hexadecimal");
    assert!(sandbox.list(".").is_empty());
}

#[test]
fn refuses_an_oversized_key() {
    Sandbox::new()
        .run(&format!("put data {} v", "k".repeat(65_536)))
        .fails(OTHER, "over the limit of 65535");
}

#[test]
fn leaves_a_foreign_file_alone() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("data")).unwrap();
    fs::write(sandbox.path("data/fast.tier"), "precious").unwrap();
    sandbox.run("put data k v").fails(OTHER, "fast.tier");
    assert_eq!(fs::read(sandbox.path("data/fast.tier")).unwrap(), b"precious");
}
