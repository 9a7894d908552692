//! Every error, with the types of its fields.

use std::io;
use std::path::PathBuf;

use thermocline::{Db, Error, FullCause, MAX_KEY_LEN, Placement, Tier, TierProblem};

use super::{small, store};

macro_rules! variants {
    ($($variant:ident { $($field:ident: $kind:ty),* })*) => {
        fn take_apart(error: Error) {
            match error {
                $(Error::$variant { $($field,)* .. } => { $(let _: Option<$kind> = Some($field).map(|it| it);)* })*
                Error::Conflict => {}
                _ => {}
            }
        }
    };
}

variants! {
    Io { path: PathBuf, action: &'static str, cause: io::Error }
    Damaged { tier: Tier, path: PathBuf, offset: u64, part: &'static str }
    KeyTooLarge { len: usize }
    WriteTooLarge { len: u64, limit: u64 }
    Full { path: PathBuf, cause: FullCause }
    Poisoned { cause: String }
    NoKeyspace { name: String }
    InvalidName { name: String }
    WrongPlacement { name: String, placement: Placement }
    Unsorted { position: u64 }
    ReadOnly { path: PathBuf }
    SlowTierFailing { cause: String }
    AlreadyOpen { path: PathBuf }
    NoStore { path: PathBuf }
    ForeignData { path: PathBuf }
    FutureFormat { path: PathBuf, found: u32, supported: u32 }
    WrongTier { tier: Tier, path: PathBuf, problem: TierProblem }
    InvalidOptions { problem: String }
}

const _: fn() -> Error = || Error::Conflict;

#[test]
fn the_causes_keep_their_numbers() {
    use FullCause::{Filesystem, Keyspaces, Memory, Pinned, Snapshots, Tiers};
    use TierProblem::{Missing, OtherStore, Outdated, Swapped, TakenOver, Truncated};
    let causes = [Tiers, Filesystem, Snapshots, Memory, Pinned, Keyspaces];
    assert_eq!(causes.map(|it| it as u8), [0, 1, 2, 3, 4, 5]);
    let problems = [Missing, Swapped, OtherStore, Truncated, Outdated, TakenOver];
    assert_eq!(problems.map(|it| it as u8), [0, 1, 2, 3, 4, 5]);
}

#[test]
fn a_bad_call_has_its_error() {
    let (_directory, db) = store();
    db.put(vec![0; MAX_KEY_LEN], "").unwrap();
    assert!(matches!(
        db.put(vec![0; MAX_KEY_LEN + 1], ""),
        Err(Error::KeyTooLarge { len: 65_536, .. })
    ));
    assert!(matches!(db.put("k", vec![0; 5 << 20]), Err(Error::WriteTooLarge { .. })));
    assert!(matches!(db.create_keyspace(""), Err(Error::InvalidName { .. })));

    let keyspace = db.create_keyspace("k").unwrap();
    keyspace.set_placement(Placement::Fast).unwrap();
    assert!(matches!(
        keyspace.demote(..),
        Err(Error::WrongPlacement { placement: Placement::Fast, .. })
    ));
    db.drop_keyspace("k").unwrap();
    assert!(matches!(keyspace.get("k"), Err(Error::NoKeyspace { name, .. }) if name == "k"));

    let mut ingest = db.ingest().unwrap();
    ingest.put("b", "").unwrap();
    assert!(matches!(ingest.put("a", ""), Err(Error::Unsorted { .. })));
}

#[test]
fn a_bad_opening_has_its_error() {
    let (directory, db) = store();
    let elsewhere = tempfile::tempdir().unwrap();
    assert!(matches!(Db::open(&directory), Err(Error::AlreadyOpen { .. })));
    assert!(matches!(small().create(false).open(&elsewhere), Err(Error::NoStore { .. })));
    assert!(matches!(small().memory(1).open(&elsewhere), Err(Error::InvalidOptions { .. })));
    drop(db);

    let written = small().read_only(true).open(&directory).unwrap().put("k", "v");
    assert!(matches!(written, Err(Error::ReadOnly { .. })));
    std::fs::remove_file(directory.path().join("slow.tier")).unwrap();
    let error = Db::open(&directory).unwrap_err();
    assert!(matches!(
        error,
        Error::WrongTier { tier: Tier::Slow, problem: TierProblem::Missing, .. }
    ));
}
