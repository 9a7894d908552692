use std::fs;

use crate::sandbox::{OTHER, Sandbox, USAGE};

#[test]
fn each_experiment_prints_its_tables_and_draws_its_plots() {
    for (policy, row, plots) in [
        ("hhdi", "lru-2", &["hhdi-capacity.svg", "hhdi-threshold.svg"][..]),
        ("ltu", "ltu:beta=0", &["ltu-loop.svg", "ltu-palindrome.svg", "ltu-power-law.svg"]),
        ("siberia", "backward-parallel", &["siberia-sampling.svg"]),
    ] {
        for size in ["--keys 300 --requests 3000", "--keys 1 --requests 100"] {
            let sandbox = Sandbox::new();
            let report = sandbox.run(&format!("experiment {policy} {size} --plots out")).text();
            assert!(report.contains(row) && !report.contains("NaN"), "{report}");
            assert_eq!(sandbox.list("out"), plots);
        }
    }
}

#[test]
fn mistakes_are_explained() {
    let sandbox = Sandbox::new();
    sandbox.run("experiment lru").fails(USAGE, "hhdi, ltu, siberia");
    sandbox.run("experiment ltu --requests 0").fails(USAGE, "--requests");
    fs::write(sandbox.path("file"), "").unwrap();
    sandbox.run("experiment ltu --plots file").fails(OTHER, "cannot create file");
}
