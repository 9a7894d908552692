//! A store that is open is opened again, by some other route.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use thermocline::{Db, Error, Options};

use super::support::{child, tree};
use crate::support::{MIB, assert_loaded, load, small};

fn open_first(root: &Path) -> Db {
    let db = small().open(root.join("data")).unwrap();
    load(&db, 0..10);
    db.settle().unwrap();
    db
}

/// Directories that lead to the store in `data`, or to its slow tier alone.
fn make_routes(root: &Path) -> [PathBuf; 4] {
    let [data, link, linked_tiers, shared_slow] =
        ["data", "link", "linked tiers", "shared slow"].map(|name| root.join(name));
    symlink(&data, &link).unwrap();
    for directory in [&linked_tiers, &shared_slow] {
        fs::create_dir(directory).unwrap();
        symlink(data.join("slow.tier"), directory.join("slow.tier")).unwrap();
    }
    fs::hard_link(data.join("fast.tier"), linked_tiers.join("fast.tier")).unwrap();
    fs::copy(data.join("fast.tier"), shared_slow.join("fast.tier")).unwrap();
    [data, link, linked_tiers, shared_slow]
}

#[track_caller]
fn assert_refused(options: Options, directory: &Path) {
    let opened = options.open(directory);
    assert!(matches!(opened, Err(Error::AlreadyOpen { .. })), "{directory:?}: {opened:?}");
}

#[test]
fn a_second_open_through_links_or_sharing_only_the_slow_tier_is_refused() {
    let root = tempfile::tempdir().unwrap();
    let db = open_first(root.path());
    let routes = make_routes(root.path());
    let before = tree(root.path());
    for route in &routes {
        assert_refused(small(), route);
        assert_refused(small().read_only(true), route);
    }
    assert!(tree(root.path()) == before);
    assert_loaded(&db, 0..10);
}

#[test]
fn a_second_open_from_another_process_is_refused_by_every_route() {
    if let Some(route) = child::path() {
        return assert_refused(small(), &route);
    }
    let root = tempfile::tempdir().unwrap();
    let db = open_first(root.path());
    let routes = make_routes(root.path());
    // A refusal in this process must not give up the lock, as closing a POSIX lock's file does.
    assert_refused(small(), &routes[0]);
    let before = tree(root.path());
    routes.map(|route| child::spawn(&route)).into_iter().for_each(child::assert_passes);
    assert!(tree(root.path()) == before);
    load(&db, 10..20);
    drop(db);
    assert_loaded(&Db::open(root.path().join("link")).unwrap(), 0..20);
}

#[test]
fn a_new_store_cannot_take_the_slow_tier_of_another_whether_that_is_open_or_closed() {
    let root = tempfile::tempdir().unwrap();
    let db = open_first(root.path());
    let sharing = small().slow_tier(root.path().join("data/slow.tier"), 32 * MIB);
    let new = root.path().join("new");
    assert_refused(sharing.clone(), &new);
    drop(db);

    let before = tree(root.path());
    assert!(matches!(sharing.open(&new), Err(Error::WrongTier { .. })));
    assert!(tree(root.path()) == before);
}
