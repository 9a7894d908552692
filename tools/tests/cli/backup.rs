use std::fs;

use crate::sandbox::{OTHER, Sandbox};

#[test]
fn the_copy_has_every_keyspace_and_stands_alone() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    sandbox.run("put data --keyspace users 1 Ada").bytes();
    sandbox.run("backup data backups/monday").message();
    fs::remove_dir_all(sandbox.path("data")).unwrap();
    assert_eq!(sandbox.run("get backups/monday k").text(), "v");
    assert_eq!(sandbox.run("get backups/monday --keyspace users 1").text(), "Ada");
}

#[test]
fn refuses_a_directory_that_holds_anything() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    sandbox.run("backup data data").fails(OTHER, "data is not empty");
    sandbox.run("backup data data/staging").fails(OTHER, "cannot create");
    assert_eq!(sandbox.run("get data k").text(), "v");
}
