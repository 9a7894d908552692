use std::fs;

use super::server::{Server, Treatment, URL};
use crate::move_slow::{assert_whole, fill};
use crate::sandbox::{DAMAGE, OTHER, USAGE};

#[test]
fn every_command_works_on_a_store_in_a_bucket() {
    let server = Server::start();
    let sandbox = server.sandbox();
    sandbox.run(&format!("create data --slow {URL}/")).message();
    assert_eq!(sandbox.path("data/slow.tier").read_link().unwrap().to_str(), Some(URL));
    fill(&sandbox);
    for line in ["put data k v", "delete data k", "compact data", "backup data copy"] {
        sandbox.run(line).message();
    }
    assert_whole(&sandbox, "data");
    assert!(sandbox.run("stats data").text().contains("S3"));
    assert!(sandbox.run("where data key170").text().contains("slow"));
    // Without the fast tier, it cannot know that it has everything.
    assert_eq!(sandbox.run(&format!("salvage {URL} rescued")).0.status.code(), Some(DAMAGE));
    ["copy", "rescued"].into_iter().for_each(|store| assert_whole(&sandbox, store));

    let (object, _) = server.objects("app/extents/").pop_first().unwrap();
    fs::remove_file(server.path(&object)).unwrap();
    let check = sandbox.run("check data").0;
    assert_eq!(check.status.code(), Some(DAMAGE));
    assert!(String::from_utf8(check.stdout).unwrap().contains(&object));
}

#[test]
fn temporary_stores_in_a_bucket_leave_it_as_it_was() {
    let server = Server::start();
    let sandbox = server.sandbox();
    fs::write(server.path("mine"), "?").unwrap();
    fs::write(sandbox.path("trace"), (0..3000).map(|n| format!("{n}\n")).collect::<String>())
        .unwrap();
    for line in [
        "bench --name=j --rw=randread --size=3m --fast_size=1m --number_ios=100",
        "replay trace --fast_size=1m",
        "crashtest --kill --kills 3",
    ] {
        server.treat(|_| Treatment::Serve);
        sandbox.run(&format!("{line} --slow s3://cold")).text();
        assert!(server.seen().iter().any(|seen| seen.uri.contains("/labels/")), "{line}");
        assert!(server.objects("").into_keys().eq(["mine"]), "{line}");
    }
}

#[test]
fn a_prefix_that_is_taken_or_cannot_be_used_is_refused() {
    let server = Server::start();
    let sandbox = server.sandbox();
    for store in ["data", "data2"] {
        sandbox.run(&format!("create {store} --slow s3://cold/{store}")).message();
    }
    let before = server.objects("data/");
    for (line, code, message) in [
        ("create new --slow s3://cold/data", OTHER, "belongs to another store"),
        ("move-slow data2 s3://cold/data", OTHER, "belongs to another store"),
        ("create new --slow s3://cold", OTHER, "not part of a Thermocline store"),
        ("create new --slow s3://absent/app", OTHER, "create the bucket"),
        ("create new --slow s3://me:secret@cold/app", USAGE, "takes no credentials"),
        ("create new --fast s3://cold/app", USAGE, "only the slow tier"),
        ("put s3://cold/app k v", USAGE, "only its slow tier"),
        ("backup data s3://cold/app", USAGE, "only its slow tier"),
        ("bench --name=j --fast s3://cold/app", USAGE, "only be a store's slow tier"),
    ] {
        sandbox.run(line).fails(code, message);
    }
    assert!(server.objects("data/") == before && server.objects("").len() == 2);
    assert_eq!(sandbox.list(""), ["data", "data2"]);
}

#[test]
fn a_move_that_is_cut_short_at_any_request_loses_nothing_and_is_finished_by_the_next() {
    let server = Server::start();
    let sandbox = server.sandbox();
    fill(&sandbox);
    for (destination, has_objects) in [(URL, true), ("data", false)] {
        let line = format!("move-slow data {destination}");
        let attempts = (0..100).take_while(|&served| {
            server
                .treat(move |n| if n < served { Treatment::Serve } else { Treatment::Refuse(403) });
            let has_failed = !sandbox.run(&line).0.status.success();
            server.treat(|_| Treatment::Serve);
            assert_whole(&sandbox, "data");
            has_failed
        });
        assert!((8..100).contains(&attempts.count()));
        assert_eq!(sandbox.list("data"), ["fast.tier", "slow.tier", "staging"]);
        assert_eq!(sandbox.path("data/slow.tier").is_symlink(), has_objects);
        assert_eq!(!server.objects("").is_empty(), has_objects);
    }
}

#[test]
fn a_move_that_is_given_up_leaves_nothing_in_the_bucket() {
    let server = Server::start();
    let sandbox = server.sandbox();
    fill(&sandbox);
    server.treat(|n| if n < 14 { Treatment::Serve } else { Treatment::Refuse(403) });
    sandbox.run(&format!("move-slow data {URL}")).fails(OTHER, "403");
    assert!(!server.objects("app/extents/").is_empty());

    server.treat(|_| Treatment::Serve);
    assert!(sandbox.run("move-slow data data").message().contains("the slow tier is at"));
    assert!(server.objects("").is_empty());
    assert_whole(&sandbox, "data");
}
