//! Opening a store.

use std::time::{Duration, UNIX_EPOCH};

use thermocline::{Db, Hhdi, Ltu, Options, Policy, Siberia, Watermarks};

use super::{small, some};

#[test]
fn a_store_remembers_its_tiers() {
    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name);
    let options =
        Options::default().fast_tier(path("a.fast"), 4 << 20).slow_tier(path("a.slow"), 32 << 20);
    let options =
        options.sync_writes(true).require_direct_io(false).s3_setting("AWS_REGION", "none");
    options.create(true).open(path("data")).unwrap().put("k", "v").unwrap();

    let db = Db::open(path("data")).unwrap();
    assert_eq!(db.get("k").unwrap(), some("v"));
    assert_eq!((db.stats().fast.capacity, db.stats().slow.capacity), (4 << 20, Some(32 << 20)));
    assert!(path("a.fast").exists() && path("a.slow").exists());
}

#[test]
fn every_policy_opens_the_same_store() {
    assert_eq!(Policy::default(), Policy::Adaptive);
    assert_eq!(Watermarks::default(), Watermarks::SelfAdjusting);
    let directory = tempfile::tempdir().unwrap();
    for policy in [
        Policy::Adaptive,
        Policy::Hhdi(Hhdi::new().alpha(1.5).storage_threshold(0.7).heat_threshold(0.9)),
        Policy::Ltu(Ltu::new().alpha(0.1).beta(0.2)),
        Policy::Siberia(Siberia::new().alpha(0.1).sample_rate(0.5).slice(100)),
    ] {
        let watermarks = Watermarks::Fixed { low: 0.5_f64, high: 0.8_f64 };
        small()
            .policy(policy)
            .watermarks(watermarks)
            .open(&directory)
            .unwrap()
            .put("k", "v")
            .unwrap();
    }
}

#[test]
fn records_expire_by_the_clock() {
    let directory = tempfile::tempdir().unwrap();
    let at = |seconds| UNIX_EPOCH + Duration::from_secs(seconds);
    let open = |seconds| small().clock(move || at(seconds)).open(&directory).unwrap();
    let db = open(100);
    db.put_for("a", "1", Duration::from_secs(10)).unwrap();
    db.put_until("b", "2", at(200)).unwrap();
    assert_eq!(db.expiry_of("a").unwrap(), Some(at(110)));
    drop(db);
    assert_eq!(open(150).multi_get(&["a", "b"]).unwrap(), [None, some("2")]);
}
