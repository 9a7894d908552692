use std::fs;

use serde_json::Value;
use thermocline::{Options, Siberia};

use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE, numbers, row};

const ALGORITHMS: [&str; 5] =
    ["forward", "forward-parallel", "forward-parallel-time", "backward", "backward-parallel"];

fn keys(output: &str) -> Vec<&str> {
    output.lines().map(|line| line.split('\t').next().unwrap()).collect()
}

#[test]
fn each_algorithm_prints_the_hot_keys_with_their_estimates() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("trace"), "tea\nold\nrye\nrye\ntea\nnew\n").unwrap();
    for algorithm in ALGORITHMS {
        let line = format!("classify trace --slice 2 --alpha 0.5 --algorithm {algorithm} --top");
        assert_eq!(keys(&sandbox.run(&format!("{line} 50%")).text()).len(), 2);
        assert_eq!(
            sandbox.run(&format!("{line} 9")).text(),
            "tea\t6.250000e-1\nnew\t5.000000e-1\nrye\t2.500000e-1\nold\t1.250000e-1\n"
        );
    }
}

#[test]
fn a_short_trace_is_ranked_and_a_tie_of_all_the_hot_keys_is_pointed_out() {
    let sandbox = Sandbox::new();
    let once: String = (0..200).map(|number| format!("once{number}\n")).collect();
    fs::write(sandbox.path("trace"), [&*once, &"hot\n".repeat(3000), &*once].concat()).unwrap();
    let is_noted = |options| {
        let Outcome(output) = sandbox.run(&format!("classify trace --top 3 {options}"));
        String::from_utf8(output.stderr).unwrap().contains("these keys all tie")
    };
    assert_eq!(keys(&sandbox.run("classify trace --top 3").text())[0], "hot");
    assert!(!is_noted("") && is_noted("--slice 10000"));
}

#[test]
fn several_algorithms_are_compared() {
    let line = "classify zipf --keys 500 --requests 100000 --slice 100 --top 20 --threads 3";
    let report = Sandbox::new().run(&format!("{line} --algorithm {}", ALGORITHMS.join(","))).text();
    for algorithm in ALGORITHMS {
        let figures = numbers(row(&report, "against forward", algorithm));
        let [.., slices_read, _, same_keys] = figures[..] else { panic!("{report}") };
        assert_eq!((slices_read == 1000.0, same_keys), (algorithm.starts_with("forward"), 100.0));
    }
}

#[test]
fn a_sample_sees_its_share_of_the_accesses() {
    let line =
        "classify loop --keys 5000 --requests 5000 --slice 5000 --top 100% --sample-rate 10%";
    let output = Sandbox::new().run(&format!("{line} --output-format json")).text();
    let runs: Value = serde_json::from_str(&output).unwrap();
    assert!((400..600).contains(&runs[0]["hot"].as_array().unwrap().len()));
    assert_eq!(runs[0]["slices_read"], 1);
}

#[test]
fn a_stores_own_log_is_read_without_changing_the_store() {
    let sandbox = Sandbox::new();
    let policy = Siberia::new().sample_rate(1.0).slice(100);
    let db = Options::new().policy(policy).open(sandbox.path("data")).unwrap();
    db.put("often\tread", "1").unwrap();
    for round in 0..5 {
        db.put(format!("once {round}"), "2").unwrap();
        (0..150).for_each(|_| _ = db.get("often\tread").unwrap());
        db.settle().unwrap();
    }
    drop(db);
    let before = fs::read(sandbox.path("data/fast.tier")).unwrap();
    assert_eq!(keys(&sandbox.run("classify data --top 1").text()), ["often\\tread"]);
    assert_eq!(keys(&sandbox.run("classify data --top 1 --hex").text()), ["6f6674656e0972656164"]);
    assert!(fs::read(sandbox.path("data/fast.tier")).unwrap() == before);
}

#[test]
fn mistakes_are_explained() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    for (arguments, message) in [
        ("zipf --top 0", "expected a count"),
        ("zipf --algorithm sideways", "backward-parallel"),
        ("zipf --sample-rate 10", "expected a share"),
        ("zipf --alpha 1", "between 0 and 1"),
        ("zipf --slice 0", "--slice"),
        ("zipf --threads 0", "--threads"),
        ("data --slice 5", "do not apply"),
    ] {
        sandbox.run(&format!("classify {arguments}")).fails(USAGE, message);
    }
    sandbox.run("classify data").fails(OTHER, "only the siberia policy");
    sandbox.run("classify typo").fails(OTHER, "cannot open typo");
    fs::create_dir(sandbox.path("empty")).unwrap();
    sandbox.run("classify empty").fails(OTHER, "empty");
    assert!(sandbox.list("empty").is_empty());
}
