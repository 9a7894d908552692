use std::process::Command;

use crate::move_slow::{assert_whole, fill};
use crate::sandbox::{OTHER, Sandbox};

/// For a store `data` whose slow tier is at `slow`.
pub(crate) fn a_copy_is_refused_until_it_takes_over(sandbox: &Sandbox, slow: &str) {
    sandbox.run(&format!("create data --slow {slow}")).message();
    fill(sandbox);
    let copied =
        Command::new("cp").arg("-r").args(["data", "e"].map(|it| sandbox.path(it))).status();
    assert!(copied.unwrap().success());
    for line in ["put e k v", "compact e", "check e", "resize e --fast-size 2g", "move-slow e e"] {
        sandbox.run(line).fails(OTHER, "/data, which owns it; use that store, and `backup`");
    }
    assert_whole(sandbox, "data");

    std::fs::rename(sandbox.path("data"), sandbox.path("moved")).unwrap();
    assert_whole(sandbox, "moved");
    sandbox.run("stats e --take-over").text();
    assert_whole(sandbox, "e");
    sandbox.run("put moved k v").fails(OTHER, "/e, which owns it");
}

#[test]
fn a_copy_that_shares_a_file_is_refused_until_it_takes_over() {
    a_copy_is_refused_until_it_takes_over(&Sandbox::new(), "hdd");
}

#[test]
fn a_new_store_is_not_created_on_the_tiers_of_another() {
    let sandbox = Sandbox::new();
    sandbox.run("create data --fast ssd --slow hdd").message();
    for flag in ["", "--take-over"] {
        sandbox
            .run(&format!("create e --fast ssd --slow hdd {flag}"))
            .fails(OTHER, "already belongs");
    }
}
