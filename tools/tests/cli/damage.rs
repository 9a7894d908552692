//! Damaged stores, above all with `check` and `salvage`.

use std::fs;

use thermocline::{Db, Options};

use crate::sandbox::{DAMAGE, OTHER, Outcome, Sandbox, USAGE};

const COLD: u64 = 1000;

/// Does not compress, so it can be found in a tier.
fn value(seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; 500];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

fn key(number: u64) -> String {
    format!("k{number:04}")
}

/// Keys below 1,000 are cold, with an older value beneath. Key 3 has a third value on the fast
/// tier, key 4 is deleted there, and a keyspace has one cold record.
fn store() -> Sandbox {
    let sandbox = Sandbox::new();
    let db = Options::new().fast_capacity(8 << 20).open(sandbox.path("data")).unwrap();
    db.create_keyspace("extra").unwrap().put("e", "1").unwrap();
    for base in [5000, 0] {
        (0..COLD).for_each(|number| db.put(key(number), value(base + number)).unwrap());
        db.demote_all().unwrap();
    }
    db.put(key(3), value(9003)).unwrap();
    db.delete(key(4)).unwrap();
    sandbox
}

/// Returns the offset.
fn flip(sandbox: &Sandbox, tier: &str, inside: &[u8]) -> usize {
    let mut bytes = fs::read(sandbox.path(tier)).unwrap();
    let at = bytes.windows(64).position(|window| window == &inside[100..164]).unwrap();
    bytes[at] ^= 4;
    fs::write(sandbox.path(tier), bytes).unwrap();
    at
}

fn tiers(sandbox: &Sandbox) -> [Vec<u8>; 3] {
    ["fast.tier", "slow.tier", "staging"]
        .map(|name| fs::read(sandbox.path("data").join(name)).unwrap())
}

/// Standard output and standard error, of a command that found damage.
fn damage(Outcome(output): Outcome) -> (String, String) {
    assert_eq!(output.status.code(), Some(DAMAGE), "{output:?}");
    (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap())
}

fn value_in(db: &Db, number: u64) -> Option<Vec<u8>> {
    db.get(key(number)).unwrap().map(Into::into)
}

#[test]
fn check_passes_a_sound_store_without_writing_to_it() {
    let sandbox = store();
    let before = tiers(&sandbox);
    assert!(sandbox.run("check data").text().starts_with("no damage in 2,00"));
    assert!(tiers(&sandbox) == before);
    sandbox.run("check absent").fails(OTHER, "there is no store");
}

#[test]
fn check_names_the_tier_and_the_offset_of_each_damage() {
    let sandbox = store();
    let flipped = [
        flip(&sandbox, "data/fast.tier", &value(9003)),
        flip(&sandbox, "data/slow.tier", &value(500)),
    ];
    let (findings, _) = damage(sandbox.run("check data"));
    assert_eq!(findings.lines().count(), 2, "{findings}");
    for ((line, at), (tier, part)) in
        findings.lines().zip(flipped).zip([("fast", "record"), ("slow", "block")])
    {
        let offset = line
            .strip_prefix(&format!("{tier} tier, offset "))
            .and_then(|rest| rest.strip_suffix(&format!(": damage in a {part}")));
        assert!((at - 34_000..at).contains(&offset.unwrap().parse().unwrap()), "{line}");
    }
}

#[test]
fn a_truncated_tier_is_damage() {
    let sandbox = store();
    let tier = fs::File::options().write(true).open(sandbox.path("data/slow.tier")).unwrap();
    tier.set_len(200_000).unwrap();
    sandbox.run("check data").fails(DAMAGE, "is truncated");
}

#[test]
fn compact_reports_the_block_that_it_cannot_merge() {
    let sandbox = store();
    flip(&sandbox, "data/slow.tier", &value(500));
    sandbox.run("compact data").fails(DAMAGE, "in a block");
    assert_eq!(sandbox.run("get data k0900").bytes(), value(900));
}

#[test]
fn salvage_of_a_sound_store_copies_all_of_it() {
    let sandbox = store();
    sandbox.run("create new --slow typo/cold").fails(OTHER, "cannot create");
    assert_eq!(sandbox.run("salvage data new").text(), "copied 1,000 records to new\n");
    assert_eq!(sandbox.run("scan new").bytes(), sandbox.run("scan data").bytes());
    assert!(
        Db::open(sandbox.path("new"))
            .unwrap()
            .keyspace("extra")
            .unwrap()
            .contains_key("e")
            .unwrap()
    );
}

#[test]
fn salvage_names_the_lost_keys_and_copies_no_older_value_in_their_place() {
    let sandbox = store();
    flip(&sandbox, "data/fast.tier", &value(9003));
    flip(&sandbox, "data/slow.tier", &value(500));
    let before = tiers(&sandbox);
    let (report, warning) = damage(sandbox.run("salvage data new"));
    assert!(
        report.starts_with("unreadable: slow tier, offset ") && !warning.contains("out of date")
    );
    assert!(tiers(&sandbox) == before);

    let new = Db::open(sandbox.path("new")).unwrap();
    let is_lost = |number: &u64| report.contains(&format!("lost: {}\n", key(*number)));
    let (lost, kept): (Vec<_>, Vec<_>) = (0..COLD).filter(|&number| number != 4).partition(is_lost);
    assert!(lost.contains(&3) && lost.contains(&500) && lost.len() < 80, "{lost:?}");
    assert!(lost.into_iter().chain([4]).all(|number| value_in(&new, number).is_none()));
    assert!(kept.into_iter().all(|number| value_in(&new, number) == Some(value(number))));
}

#[test]
fn salvage_works_from_the_slow_tier_alone_and_warns_that_values_may_be_out_of_date() {
    let sandbox = store();
    fs::remove_file(sandbox.path("data/fast.tier")).unwrap();
    for (source, new) in [("data", "one"), ("data/slow.tier", "two")] {
        let (report, warning) = damage(sandbox.run(&format!("salvage {source} {new}")));
        assert!(
            report.contains("copied 1,001 records") && warning.contains("may be out of date"),
            "{report}"
        );
        let new = Db::open(sandbox.path(new)).unwrap();
        assert!((0..COLD).all(|number| value_in(&new, number) == Some(value(number))));
        assert!(new.keyspace("keyspace-1").unwrap().contains_key("e").unwrap());
    }
}

#[test]
fn salvage_works_from_the_fast_tier_alone() {
    let sandbox = store();
    fs::remove_file(sandbox.path("data/slow.tier")).unwrap();
    let (report, _) = damage(sandbox.run("salvage data new"));
    assert!(report.contains("the slow tier") && report.contains("copied 1 record to"), "{report}");
    assert_eq!(sandbox.run("get new k0003").bytes(), value(9003));
}

#[test]
fn salvage_refuses_a_destination_that_holds_anything_and_a_source_that_is_no_store() {
    let sandbox = store();
    sandbox.run("put other k v").bytes();
    sandbox.run("salvage data other").fails(OTHER, "already holds records");
    sandbox.run("salvage data .").fails(OTHER, "is not empty");
    sandbox.run("salvage data data/.").fails(USAGE, "into itself");
    sandbox.run("salvage absent new").fails(OTHER, "does not exist");
    fs::write(sandbox.path("notes"), "precious").unwrap();
    for source in ["notes", "data/fast.tier"] {
        sandbox.run(&format!("salvage {source} new")).fails(OTHER, "nor a slow tier");
    }
}

#[test]
fn salvage_does_not_write_to_the_store_whose_slow_tier_it_is_given() {
    let sandbox = store();
    let before = tiers(&sandbox);
    sandbox.run("salvage data/slow.tier data").fails(OTHER, "already holds records");
    assert!(tiers(&sandbox) == before);
}
