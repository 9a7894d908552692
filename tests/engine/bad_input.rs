//! Bad input gets a clear error, and nothing is lost or overwritten.

use std::fs;
use std::path::Path;

use thermocline::{Batch, Db, Error, MAX_KEY_LEN, Options};

use crate::support::{KIB, MIB, Rig, get, noise, small};

fn entries(directory: &Path) -> usize {
    fs::read_dir(directory).unwrap().count()
}

#[test]
fn an_oversized_key_fails_its_whole_batch() {
    let rig = Rig::new();
    let mut batch = Batch::new();
    batch.put("fine", "1");
    batch.put(vec![1; MAX_KEY_LEN + 1], "2");
    assert!(matches!(rig.write(batch), Err(Error::KeyTooLarge { len: 65_536, .. })));
    assert!(matches!(rig.delete(vec![1; MAX_KEY_LEN + 1]), Err(Error::KeyTooLarge { .. })));
    assert_eq!(rig.iter().count(), 0);
}

#[test]
fn the_longest_key_takes_the_largest_value_and_one_byte_more_is_refused() {
    let mut rig = Rig::new();
    let (key, value) = (noise(1, MAX_KEY_LEN), noise(2, MIB as usize / 4));
    rig.put(&key, &value).unwrap();
    let error = rig.put(&key, noise(3, value.len() + 1)).unwrap_err();
    assert!(matches!(error, Error::WriteTooLarge { limit: 262_144, .. }), "{error}");
    rig.kill();
    assert_eq!(get(&rig, &key).as_ref(), Some(&value));
    rig.demote_all().unwrap();
    rig.cut_power();
    assert_eq!(get(&rig, &key), Some(value));
}

#[test]
fn a_batch_of_tiny_writes_that_can_never_fit_is_refused() {
    let rig = Rig::new();
    rig.put("kept", "1").unwrap();
    let mut batch = Batch::new();
    (0..100_000).for_each(|_| batch.delete("k"));
    assert!(matches!(rig.write(batch), Err(Error::WriteTooLarge { .. })));
    assert!(get(&rig, "kept").is_some());
}

#[test]
fn sizes_that_are_too_small_are_refused_before_anything_is_created() {
    let root = tempfile::tempdir().unwrap();
    for options in [small().fast_capacity(100 * KIB), small().slow_capacity(0), small().memory(KIB)]
    {
        let error = options.open(root.path().join("data")).unwrap_err();
        assert!(error.to_string().contains("too small; give it at least 1048576"), "{error}");
        assert_eq!(entries(root.path()), 0);
    }
}

#[test]
fn a_tier_cannot_shrink_below_what_it_occupies() {
    let mut rig = Rig::with(0, small().fast_capacity(8 * MIB));
    crate::support::load(&rig, 0..8000);
    rig.options = small();
    assert!(matches!(rig.try_reopen(), Err(Error::InvalidOptions { .. })));
}

#[test]
fn both_tiers_on_one_path_are_refused() {
    let root = tempfile::tempdir().unwrap();
    let (tier, alias) = (root.path().join("tier"), root.path().join("alias"));
    std::os::unix::fs::symlink(root.path(), &alias).unwrap();
    for slow in [tier.clone(), alias.join("tier")] {
        let error = small()
            .fast_tier(&tier, MIB)
            .slow_tier(slow, MIB)
            .open(root.path().join("data"))
            .unwrap_err();
        assert!(error.to_string().contains("give each a path of its own"), "{error}");
    }
}

#[test]
fn a_store_that_is_open_cannot_be_opened_again() {
    let directory = tempfile::tempdir().unwrap();
    let db = small().open(&directory).unwrap();
    db.put("k", "v").unwrap();
    assert!(matches!(Db::open(&directory), Err(Error::AlreadyOpen { .. })));
    let snapshot = db.snapshot();
    drop(db);
    assert!(matches!(Db::open(&directory), Err(Error::AlreadyOpen { .. })));
    drop(snapshot);
    assert!(get(&Db::open(&directory).unwrap(), "k").is_some());
}

#[test]
fn a_file_that_holds_something_else_is_left_untouched() {
    let zeros_then_data = [vec![0; 3 * MIB as usize], noise(1, 4096)].concat();
    for contents in [b"my notes\n".to_vec(), noise(0, 2 * MIB as usize), zeros_then_data] {
        for name in ["fast.tier", "slow.tier", "staging"] {
            let directory = tempfile::tempdir().unwrap();
            let path = directory.path().join(name);
            fs::write(&path, &contents).unwrap();
            let error = Db::open(&directory).unwrap_err();
            assert!(
                matches!(&error, Error::ForeignData { path: named, .. } if *named == path),
                "{error}"
            );
            assert!(fs::read(&path).unwrap() == contents);
        }
    }
}

#[test]
fn a_format_from_the_future_is_refused_untouched() {
    let mut rig = Rig::new();
    rig.close();
    let mut tier = rig.machine().contents("fast");
    for slot in tier[..64 * KIB as usize].chunks_mut(16 * KIB as usize) {
        slot[16] = 3;
        let checked = 21 + usize::from(slot[20]);
        let checksum = crc32fast::hash(&slot[..checked]);
        slot[checked..][..4].copy_from_slice(&checksum.to_le_bytes());
    }
    rig.machine().set_contents("fast", tier.clone());
    assert!(matches!(rig.try_reopen(), Err(Error::FutureFormat { found: 3, supported: 2, .. })));
    assert!(rig.machine().contents("fast") == tier);
}

#[test]
fn a_missing_store_is_not_created_unless_that_is_allowed() {
    let root = tempfile::tempdir().unwrap();
    let opened = Options::new().create(false).open(root.path().join("data"));
    assert!(matches!(opened, Err(Error::NoStore { .. })));
    assert_eq!(entries(root.path()), 0);
}

#[test]
fn another_path_for_an_existing_tier_is_refused() {
    let root = tempfile::tempdir().unwrap();
    let (data, elsewhere) = (root.path().join("data"), root.path().join("elsewhere"));
    drop(small().open(&data).unwrap());
    assert!(matches!(
        small().slow_tier(&elsewhere, MIB).open(&data),
        Err(Error::InvalidOptions { .. })
    ));
    assert!(!elsewhere.exists());
}
