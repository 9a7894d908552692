use thermocline::{FastStats, Options, Watermarks};

use crate::sandbox::{Sandbox, row};

#[test]
fn leaves_one_run_without_what_was_deleted() {
    let sandbox = Sandbox::with_records([("a", "1"), ("b", "2"), ("c", "3")]);
    for line in ["migrate data demote", "delete data b", "migrate data demote"] {
        sandbox.run(line).bytes();
    }
    let message = sandbox.run("compact data").message();
    assert!(message.ends_with("in 1 run\n"), "{message}");
    assert_eq!(row(&sandbox.run("stats data").text(), "slow tier", "records"), "2");
    assert_eq!(sandbox.run("scan data").text(), "a\t1\nc\t3\n");
}

#[test]
fn a_demotion_that_is_due_goes_into_the_run() {
    let sandbox = Sandbox::new();
    let options = Options::new().fast_capacity(2 << 20);
    let lax = options.clone().watermarks(Watermarks::Fixed { low: 0.85, high: 0.9 });
    let db = lax.open(sandbox.path("data")).unwrap();
    let is_full = |fast: FastStats| fast.live_bytes > fast.high_watermark / 100 * 95;
    db.put("cold", "1").unwrap();
    db.demote_all().unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    while !is_full(db.stats().fast) {
        let value = Vec::from_iter((0..500).map(|_| random.u8(..)));
        db.put(random.u64(..).to_le_bytes(), value).unwrap();
    }
    drop(db);
    sandbox.run("compact data").message();
    let db = options.open(sandbox.path("data")).unwrap();
    db.settle().unwrap();
    assert!(db.stats().slow.runs == 1 && db.stats().slow.records > 1, "{:?}", db.stats());
}
