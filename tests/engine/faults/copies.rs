//! A store's directory is copied or moved, while a tier is outside it.

use std::fs;
use std::os::unix::fs::{FileExt, symlink};
use std::path::PathBuf;
use std::process::Command;
use std::thread;
use std::time::Duration;

use tempfile::TempDir;
use thermocline::internals::{Simulation, move_slow_tier, salvage};
use thermocline::{Db, Error, Options, Result, Tier};
use thermocline_devices::sim::Machine;

use super::support::tree;
use crate::support::{MIB, assert_loaded, load, small};

const OUTSIDE: [&[Tier]; 3] = [&[Tier::Slow], &[Tier::Fast], &[Tier::Fast, Tier::Slow]];

/// Holds the closed store `d`. It lies deep enough that no search leaves the scene.
struct Scene(TempDir);

fn fill(db: &Db) {
    load(db, 0..40);
    db.demote_all().unwrap();
    load(db, 40..50);
}

impl Scene {
    fn empty() -> Self {
        let scene = Self(tempfile::tempdir().unwrap());
        fs::create_dir_all(scene.path("far")).unwrap();
        scene
    }

    fn new(outside: &[Tier]) -> Self {
        let scene = Self::empty();
        let options = outside.iter().fold(small(), |options, tier| match tier {
            Tier::Fast => options.fast_tier(scene.path("ssd"), MIB),
            _ => options.slow_tier(scene.path("hdd"), 32 * MIB),
        });
        fill(&options.open(scene.path("d")).unwrap());
        scene
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join("site").join(name)
    }

    #[track_caller]
    fn shell(&self, line: &str) {
        // The times of files advance in ticks.
        thread::sleep(Duration::from_millis(12));
        let status = Command::new("sh").args(["-ec", line]).current_dir(self.path("")).status();
        assert!(status.unwrap().success(), "{line}");
    }

    fn open(&self, name: &str, options: Options) -> Result<Db> {
        options.open(self.path(name))
    }

    #[track_caller]
    fn assert_whole(&self, name: &str) {
        assert_loaded(&self.open(name, small()).unwrap(), 0..50);
    }

    #[track_caller]
    fn assert_refused(&self, name: &str, owner: &str) {
        let before = tree(self.0.path());
        for options in [small(), small().read_only(true)] {
            let error = self.open(name, options).unwrap_err();
            let names_it = matches!(&error, Error::SharedTier { original, .. } if *original == self.path(owner));
            assert!(names_it && error.to_string().contains("`backup`"), "{error}");
        }
        assert!(tree(self.0.path()) == before, "something was written");
    }
}

#[test]
fn a_copy_that_shares_a_tier_is_refused_however_it_was_made() {
    for outside in OUTSIDE {
        let scene = Scene::new(outside);
        scene.shell("cp -r d r; cp -a d a; cp -al d l; mkdir t; tar -cC d . | tar -xC t");
        for _before_and_after_the_original_has_moved_on in 0..2 {
            ["r", "a", "l", "t"].iter().for_each(|copy| scene.assert_refused(copy, "d"));
            scene.assert_whole("d");
            fill(&scene.open("d", small()).unwrap());
        }
    }
}

#[test]
fn links_to_tiers_that_are_inside_the_original_are_refused_too() {
    let scene = Scene::new(&[]);
    scene.shell("cp -al d hard; cp -rs \"$PWD/d\" soft");
    ["hard", "soft"].iter().for_each(|copy| scene.assert_refused(copy, "d"));
    scene.assert_whole("d");
}

#[test]
fn a_copy_with_tiers_of_its_own_is_a_store_of_its_own() {
    for (outside, line) in [(&[][..], "cp -r d e"), (OUTSIDE[2], "cp -rL d e")] {
        let scene = Scene::new(outside);
        scene.shell(line);
        let copy = scene.open("e", small()).unwrap();
        assert_loaded(&copy, 0..50);
        copy.delete_range(..).unwrap();
        copy.compact().unwrap();
        scene.assert_whole("d");
    }
}

#[test]
fn a_store_that_is_moved_or_reached_by_another_path_opens() {
    for outside in OUTSIDE {
        let scene = Scene::new(outside);
        for (line, name) in [
            ("ln -s d link", "link"),
            ("mv d far/e", "far/e"),
            ("cp -a far/e f; rm -r far/e", "f"),
            ("cp -r f g; rm -r f", "g"),
        ] {
            scene.shell(line);
            scene.assert_whole(name);
        }
        scene.shell("cp -r g h");
        scene.assert_refused("h", "g");
    }
}

#[test]
fn a_copy_is_refused_although_the_original_has_moved_and_not_been_opened_since() {
    for (line, copy, original) in [
        ("mv d moved; cp -a moved e", "e", "moved"),
        ("cp -a d e; mv d far/moved", "e", "far/moved"),
        ("mv d moved; cp -a moved d", "d", "moved"),
        // As to another filesystem.
        ("cp -a d far/moved; rm -r d; cp -a far/moved e", "e", "far/moved"),
        ("cp -r d e; cp -a d far/moved; rm -r d", "e", "far/moved"),
    ] {
        let scene = Scene::new(&[Tier::Slow]);
        scene.shell(line);
        scene.assert_refused(copy, original);
        scene.assert_whole(original);
        scene.assert_refused(copy, original);
    }
}

#[test]
fn a_copy_takes_over_on_purpose_and_the_original_is_then_refused() {
    for outside in OUTSIDE {
        let scene = Scene::new(outside);
        scene.shell("cp -r d e");
        assert_loaded(&scene.open("e", small().take_over(true).read_only(true)).unwrap(), 0..50);
        scene.assert_refused("e", "d");
        for (new, old) in [("e", "d"), ("d", "e")] {
            drop(scene.open(new, small().take_over(true)).unwrap());
            scene.assert_refused(old, new);
            scene.assert_whole(new);
        }
    }
}

#[test]
fn a_crash_between_the_two_superblocks_of_a_takeover_leaves_one_owner() {
    for (outside, owner, other) in [(OUTSIDE[0], "d", "e"), (OUTSIDE[2], "e", "d")] {
        let scene = Scene::new(outside);
        scene.shell("cp -r d e");
        let label = fs::read(scene.path("hdd")).unwrap()[..64 << 10].to_vec();
        drop(scene.open("e", small().take_over(true)).unwrap());
        let slow = fs::File::options().write(true).open(scene.path("hdd")).unwrap();
        slow.write_all_at(&label, 0).unwrap();
        scene.assert_refused(other, owner);
        scene.assert_whole(owner);
        scene.assert_refused(other, owner);
    }
}

/// Neither a store of format 1 nor a simulated one records a directory.
#[test]
fn of_two_directories_whose_tiers_record_no_owner_the_younger_is_refused() {
    let (scene, simulation) = (Scene::empty(), Simulation::new(Machine::new(0, 4096)));
    fill(&simulation.open(&small()).unwrap());
    fs::create_dir(scene.path("d")).unwrap();
    fs::write(scene.path("d/fast.tier"), simulation.machine.contents("fast")).unwrap();
    fs::write(scene.path("hdd"), simulation.machine.contents("slow")).unwrap();
    symlink(scene.path("hdd"), scene.path("d/slow.tier")).unwrap();
    scene.shell("cp -r d far/e");
    scene.assert_refused("far/e", "d");
    scene.assert_whole("d");
    scene.assert_refused("far/e", "d");
}

#[test]
fn a_copy_can_be_salvaged_but_cannot_move_the_slow_tier() {
    let scene = Scene::new(&[Tier::Slow]);
    scene.shell("cp -r d e");
    let moved = move_slow_tier(&scene.path("e"), None, &small(), &mut |_, _| ());
    assert!(matches!(moved, Err(Error::SharedTier { .. })), "{moved:?}");
    let rescued = scene.open("rescued", small()).unwrap();
    salvage(&scene.path("e"), &rescued, &mut |_, _| ()).unwrap();
    assert_loaded(&rescued, 0..50);
    scene.assert_whole("d");
}

#[test]
fn a_copy_made_during_a_move_neither_takes_nor_removes_the_tier_that_the_original_moved_to() {
    let scene = Scene::new(&[]);
    scene.shell("ln -s \"$PWD/hdd\" d/slow.move-to; cp -r d e");
    let move_to = |store, destination: Option<&str>| {
        let destination = destination.map(|name| scene.path(name));
        move_slow_tier(&scene.path(store), destination.as_deref(), &small(), &mut |_, _| ())
    };
    move_to("d", Some("hdd")).unwrap();
    assert!(matches!(move_to("e", Some("hdd")), Err(Error::InvalidOptions { .. })));
    move_to("e", None).unwrap();
    ["d", "e"].iter().for_each(|store| scene.assert_whole(store));
}
