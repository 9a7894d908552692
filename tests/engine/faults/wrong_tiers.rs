//! The two files are not the halves of one store at one moment.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use tempfile::TempDir;
use thermocline::{Db, Error, Tier, TierProblem};

use super::support::{Ending, assert_only_read, tree};
use crate::support::{Rig, assert_loaded, load, small};

const TIERS: [Tier; 2] = [Tier::Fast, Tier::Slow];

/// A closed store, with records on both tiers.
struct Store(TempDir);

impl Store {
    fn new() -> Self {
        let store = Self(tempfile::tempdir().unwrap());
        store.migrate();
        store
    }

    fn migrate(&self) {
        let db = small().open(&self.0).unwrap();
        load(&db, 0..300);
        db.demote_all().unwrap();
        load(&db, 300..400);
    }

    fn path(&self, tier: Tier) -> PathBuf {
        self.0.path().join(if tier == Tier::Fast { "fast.tier" } else { "slow.tier" })
    }

    fn read(&self, tier: Tier) -> Vec<u8> {
        fs::read(self.path(tier)).unwrap()
    }

    fn write(&self, tier: Tier, contents: &[u8]) {
        fs::write(self.path(tier), contents).unwrap();
    }

    /// Returns the tier that the refusal names.
    #[track_caller]
    fn refused(&self, expected: TierProblem) -> Tier {
        let before = tree(self.0.path());
        let error = Db::open(&self.0).unwrap_err();
        assert!(tree(self.0.path()) == before, "something was written");
        match error {
            Error::WrongTier { tier, problem, .. } if problem == expected => tier,
            _ => panic!("expected {expected:?}: {error}"),
        }
    }

    fn assert_whole(&self) {
        assert_loaded(&Db::open(&self.0).unwrap(), 0..400);
    }
}

#[test]
fn swapped_tiers_are_refused_untouched() {
    let store = Store::new();
    let [fast, slow] = TIERS.map(|tier| store.read(tier));
    store.write(Tier::Fast, &slow);
    store.write(Tier::Slow, &fast);
    store.refused(TierProblem::Swapped);
}

#[test]
fn a_tier_that_is_gone_unmounted_or_blank_is_refused_and_not_created_anew() {
    for tier in TIERS {
        let store = Store::new();
        let (path, whole) = (store.path(tier), store.read(tier));
        fs::remove_file(&path).unwrap();
        assert_eq!(store.refused(TierProblem::Missing), tier);
        symlink("unmounted", &path).unwrap();
        assert_eq!(store.refused(TierProblem::Missing), tier);
        for len in [0, whole.len()] {
            store.write(tier, &vec![0; len]);
            assert_eq!(store.refused(TierProblem::Missing), tier);
        }
        store.write(tier, &whole);
        store.assert_whole();
    }
}

#[test]
fn a_truncated_tier_is_refused_untouched() {
    let store = Store::new();
    for tier in TIERS {
        let whole = store.read(tier);
        let last_written = whole.iter().rposition(|&byte| byte != 0).unwrap();
        for len in [100, 4096, 40_000, 65_536, 100_001, last_written] {
            store.write(tier, &whole[..len]);
            assert_eq!(store.refused(TierProblem::Truncated), tier, "at {len} bytes");
        }
        store.write(tier, &whole);
    }
    store.assert_whole();
}

#[test]
fn a_tier_of_another_store_with_the_same_history_is_refused_untouched() {
    let other = Store::new();
    for tier in TIERS {
        let store = Store::new();
        store.write(tier, &other.read(tier));
        store.refused(TierProblem::OtherStore);
    }
}

#[test]
fn a_copy_of_a_tier_from_before_the_last_migration_is_refused_untouched() {
    let store = Store::new();
    for tier in TIERS {
        let old = store.read(tier);
        store.migrate();
        let current = store.read(tier);
        store.write(tier, &old);
        assert_eq!(store.refused(TierProblem::Outdated), tier);
        store.write(tier, &current);
    }
    store.assert_whole();
}

#[test]
fn a_crashed_store_with_an_old_tier_is_refused_before_recovery_writes() {
    for ending in [Ending::Kill, Ending::PowerLoss] {
        for disk in ["fast", "slow"] {
            let mut rig = Rig::new();
            load(&rig, 0..100);
            rig.sync().unwrap();
            let old = rig.machine().contents(disk);
            rig.demote_all().unwrap();
            load(&rig, 100..110);
            ending.end(&mut rig);
            rig.machine().set_contents(disk, old);
            rig.machine().start_trace();
            let error = rig.try_reopen().unwrap_err();
            assert!(matches!(error, Error::WrongTier { problem: TierProblem::Outdated, .. }));
            assert_only_read(rig.machine());
        }
    }
}
