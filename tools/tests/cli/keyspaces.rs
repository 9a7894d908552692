use crate::sandbox::{NOT_FOUND, Sandbox, USAGE};

#[test]
fn keyspaces_keep_their_records_apart() {
    let sandbox = Sandbox::with_records([("k", "default")]);
    sandbox.run("put data k named --keyspace b").bytes();
    sandbox.run_with_input("load data - --keyspace a", b"key,value\nk,loaded\n").bytes();
    assert_eq!(sandbox.run("keyspaces data").text(), "a\nb\n");
    assert_eq!(sandbox.run("get data k --keyspace b").text(), "named");
    assert_eq!(sandbox.run("scan data --keyspace a").text(), "k\tloaded\n");

    sandbox.run("delete data k --keyspace a").bytes();
    assert_eq!(sandbox.run("scan data --keyspace a").text(), "");
    sandbox.run("keyspaces data --drop b").bytes();
    assert_eq!(sandbox.run("keyspaces data").text(), "a\n");
    assert_eq!(sandbox.run("get data k").text(), "default");
}

#[test]
fn a_mistyped_name_does_not_become_a_keyspace() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    for line in [
        "get data k",
        "delete data k",
        "scan data",
        "dump data",
        "where data k",
        "migrate data demote",
    ] {
        sandbox.run(&format!("{line} --keyspace typo")).fails(NOT_FOUND, "keyspace not found");
    }
    sandbox.run("keyspaces data --drop typo").fails(NOT_FOUND, "keyspace not found");
    sandbox.run(&format!("put data k v --keyspace {}", "n".repeat(256))).fails(USAGE, "255 bytes");
    assert_eq!(sandbox.run("keyspaces data").text(), "");
}
