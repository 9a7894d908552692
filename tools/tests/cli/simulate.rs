use std::fs;

use serde_json::{Value, json};

use crate::sandbox::{OTHER, Sandbox, USAGE, numbers, row};

const POLICIES: &str = "adaptive,hhdi,ltu,siberia,lru,lfu,lru-2,arc,s3-fifo,dlk,opt";

fn cases(sandbox: &Sandbox, arguments: &str) -> Vec<Value> {
    let output = sandbox.run(&format!("simulate {arguments} --output-format=json")).text();
    serde_json::from_str(&output).unwrap()
}

fn hit_ratios(arguments: &str) -> Vec<f64> {
    let cases = cases(&Sandbox::new(), arguments);
    cases.iter().map(|case| case["hit_ratio"].as_f64().unwrap()).collect()
}

#[test]
fn capacities_are_counts_or_percentages_of_the_distinct_keys_rounded_down() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("trace"), "a\nb\na\nc\nb\na\nc\nc\n").unwrap();
    let case = |capacity: u32, hits: f64| {
        json!({
            "policy": "lru",
            "capacity": capacity,
            "hit_ratio": hits / 8.0,
            "promotions_per_request": 1.0 - hits / 8.0,
        })
    };
    assert_eq!(
        cases(&sandbox, "trace --policy lru --capacity 1,99%,100%"),
        [case(1, 1.0), case(2, 2.0), case(3, 5.0)]
    );
    let report = sandbox.run("simulate trace --policy lru --capacity 1,99%").text();
    assert_eq!(row(&report, "simulate", "requests"), "8 to 3 keys");
    assert_eq!(numbers(row(&report, "hit ratio, %", "lru")), [12.5, 25.0]);
    assert_eq!(numbers(row(&report, "promotions a request", "lru")), [0.875, 0.75]);
}

#[test]
fn with_room_for_every_key_only_first_accesses_miss() {
    let room = "--capacity 100%,99999999999999";
    let found = hit_ratios(&format!("loop --keys 50 --requests 500 --policy {POLICIES} {room}"));
    assert_eq!(found, [0.9; 22]);
}

#[test]
fn every_policy_runs_on_every_generator_and_a_seed_repeats() {
    for generator in ["zipf", "hotspot:90/10", "moving", "random", "loop:5", "palindrome"] {
        let line = format!("{generator} --keys 200 --requests 2000 --policy {POLICIES}");
        let line = format!("{line} --capacity 1,2,20%");
        assert_eq!(hit_ratios(&line), hit_ratios(&line), "{generator}");
    }
    let seeded = |seed| hit_ratios(&format!("zipf --requests 2000 --randseed {seed}"));
    assert_ne!(seeded(1), seeded(2));
}

#[test]
fn settings_take_effect() {
    let run = |policies: &str, capacity: u32| {
        hit_ratios(&format!("zipf --requests 5000 --capacity {capacity} --policy {policies}"))
    };
    // Cooling this fast, with no warming, leaves only recency.
    assert_eq!(run("ltu:alpha=2:beta=0:evict=1", 20), run("lru", 20));
    assert_eq!(run("hhdi:storage=50%:heat=80%", 100), run("hhdi:evict=10", 50));
    assert_ne!(run("hhdi:alpha=2", 100), run("hhdi", 100));
}

#[test]
fn a_file_wins_over_a_generator_and_a_delete_is_no_access() {
    let sandbox = Sandbox::new();
    let trace = "0,a,1,9,1,set,0\n1,a,1,9,1,get,0\n2,b,1,9,1,delete,0\n";
    fs::write(sandbox.path("loop"), trace).unwrap();
    assert_eq!(row(&sandbox.run("simulate loop").text(), "simulate", "requests"), "2 to 1 keys");
}

#[test]
fn the_plot_has_a_line_for_each_policy() {
    let sandbox = Sandbox::new();
    for capacities in ["10", "50,10,20%"] {
        cases(&sandbox, &format!("zipf --requests 999 --capacity {capacities} --plot hits.svg"));
        let svg = fs::read_to_string(sandbox.path("hits.svg")).unwrap();
        assert!(svg.starts_with("<svg") && svg.contains("adaptive") && svg.contains("lru"));
    }
}

#[test]
fn mistakes_are_explained() {
    let sandbox = Sandbox::new();
    for (arguments, message) in [
        ("zipf --policy mru", "s3-fifo"),
        ("zipf --policy hhdi:beta=1", "no such setting"),
        ("zipf --policy arc:evict=2", "no such setting"),
        ("zipf --policy hhdi:alpha", "SETTING=VALUE"),
        ("zipf --policy hhdi:alpha=nan", "alpha must be"),
        ("zipf --policy hhdi:heat=90%:evict=1", "give one"),
        ("zipf --policy siberia:sample=0", "expected a share"),
        ("zipf --capacity 0", "expected a count"),
        ("zipf --capacity 101%", "expected a count"),
        ("zipf --plot hits.png", ".svg"),
        ("zipf --plot nowhere/hits.svg", "does not exist"),
        ("zipf:steep", "exponent"),
        ("loop:0", "length"),
    ] {
        sandbox.run(&format!("simulate {arguments}")).fails(USAGE, message);
    }
    sandbox.run("simulate typo").fails(OTHER, "cannot open typo");
    sandbox.run("simulate -").fails(OTHER, "standard input");
    sandbox.run("simulate zipf --requests 18446744073709551615").fails(OTHER, "memory");
    sandbox.run_with_input("simulate - --keys 5", b"a\n").fails(USAGE, "generator");
    sandbox.run_with_input("simulate - --format arc", b"1 1 0 0\n2 x 0 1\n").fails(OTHER, "line 2");
}

#[test]
fn bench_and_replay_take_the_engines_policies() {
    let sandbox = Sandbox::new();
    for (command, heading, size) in [
        ("bench", "group 0", "--records 50 --warmup_ios 0 --number_ios 50"),
        ("replay", "replay", "-"),
    ] {
        let run = |policy: &str| {
            let line = format!("{command} {size} --directory . --policy {policy}");
            sandbox.run_with_input(&line, b"a\nb\na\n")
        };
        assert_eq!(row(&run("ltu:beta=alpha").text(), heading, "policy"), "ltu:beta=alpha");
        run("hhdi:alpha=9").fails(USAGE, "alpha must be");
        run("lru").fails(USAGE, "only simulate");
        run("hhdi:evict=1").fails(USAGE, "only simulate");
    }
}
