use std::fs;

use crate::sandbox::{DAMAGE, NOT_FOUND, OTHER, Sandbox};

#[test]
fn prints_the_exact_bytes_or_a_line_of_hexadecimal() {
    let sandbox = Sandbox::with_records([("k", " a\n\0")]);
    assert_eq!(sandbox.run("get data k").text(), " a\n\0");
    assert_eq!(sandbox.run("get data --hex 6b").text(), "20610a00\n");
}

#[test]
fn tells_an_absent_key_from_an_empty_value() {
    let sandbox = Sandbox::with_records([("empty", "")]);
    assert_eq!(sandbox.run("get data empty").text(), "");
    sandbox.run("get data other").fails(NOT_FOUND, "key not found: other");
}

#[test]
fn reports_a_store_that_is_already_open() {
    let sandbox = Sandbox::new();
    let _held = sandbox.open_store();
    sandbox.run("get data k").fails(OTHER, "in use");
}

#[test]
fn damage_has_its_own_exit_code() {
    let value = b"a value that does not compress";
    let sandbox = Sandbox::with_records([("k", value)]);
    let tier = sandbox.path("data/fast.tier");
    let mut bytes = fs::read(&tier).unwrap();
    let position = bytes.windows(value.len()).position(|window| window == value).unwrap();
    bytes[position] ^= 1;
    fs::write(&tier, bytes).unwrap();
    sandbox.run("get data k").fails(DAMAGE, "fast");
    sandbox.run("scan data").fails(DAMAGE, "fast");
    sandbox.run("dump data --format jsonl").fails(DAMAGE, "fast");
    sandbox.run("backup data copy").fails(DAMAGE, "fast");
    assert_eq!(sandbox.run("scan data --keys-only").text(), "k\n");
}
