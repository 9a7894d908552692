use std::fs;

use serde_json::{Value, json};

use super::{group, number, of_jobs, results};
use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE};

const JOBS: &str = "\
; a comment
[global]
size=40k # another
bs=1k

[one]
rw=write

[global]
bs=2k

[two]
wait_for_previous
rw = randread
";

fn with_file(text: impl AsRef<[u8]>) -> Sandbox {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("jobs.fio"), text).unwrap();
    sandbox
}

/// Each job's name, group, reads and writes.
fn digest(results: &Value) -> Value {
    let fields = ["/jobname", "/groupid", "/read/total_ios", "/write/total_ios"];
    fields.iter().map(|field| of_jobs(results, field)).collect()
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let utf16 = format!("\u{feff}{JOBS}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let variants: [Vec<u8>; 5] = [
        JOBS.into(),
        format!("\u{feff}\r\n{}", JOBS.replace('\n', " \r\n\r\n")).into(),
        utf16,
        JOBS.replace("global", "Global").replace("rw", "RW").replace("write", "Write").into(),
        [b"; caf\xe9\n", JOBS.trim_end().as_bytes()].concat(),
    ];
    for text in variants {
        let found = digest(&results(&with_file(text), "jobs.fio"));
        assert_eq!(found, json!([["one", "two"], [0, 1], [0, 20], [40, 0]]));
    }
}

#[test]
fn flags_override_the_file_choose_sections_and_add_jobs() {
    let line = "jobs.fio --section=two --size=8k --name=three --stonewall --rw=write --size=12k";
    let found = digest(&results(&with_file(JOBS), line));
    assert_eq!(found, json!([["two", "three"], [0, 1], [4, 0], [0, 6]]));
}

#[test]
fn variables_come_from_the_environment() {
    let sandbox = with_file("[job-${COUNT}]\nrecords=${COUNT}${COUNT}");
    let mut command = sandbox.command(["bench", "jobs.fio", "--output-format=json"]);
    let text = Outcome(command.env("COUNT", "1").output().unwrap()).text();
    assert_eq!(digest(&serde_json::from_str(&text).unwrap()), json!([["job-1"], [0], [11], [0]]));
}

#[test]
fn a_mistake_is_reported_with_its_line() {
    for (text, message) in [
        ("[a]\n\niodpeth=4", "jobs.fio: line 3: unknown option iodpeth; the nearest is iodepth"),
        ("[a]\nrw=trim", "line 2: rw=trim: expected read, write"),
        ("[a]\ntarget=disk", "line 2: target=disk: expected one of store, device"),
        ("[a]\nruntime", "line 2: runtime needs a value"),
        ("[a]\nforce", "line 2: unknown option force"),
        ("[a]\nsize=${NEVER_SET}", "line 2: ${NEVER_SET}: environment variable not found"),
        ("My jobs\n[a]", "line 1: text before the first [section]"),
        ("[a", "line 1: expected a job's name in brackets"),
        ("[global]\nbs=4k", "has no job"),
        ("[a]\ntime_based", "job a: time_based needs a runtime"),
        ("[a]\n[b]\nmemory=8m", "put stonewall in the second"),
        (&";\n".repeat(20_000), "line 10001: a job file has 10000 lines at most"),
    ] {
        with_file(text).run("bench jobs.fio").fails(USAGE, message);
    }
    with_file(JOBS).run("bench jobs.fio --section=on").fails(USAGE, "no section [on]");
    with_file("x".repeat(1 << 20)).run("bench jobs.fio").fails(OTHER, "line 1: longer than");
    Sandbox::new().run("bench jobs.fio").fails(OTHER, "cannot open jobs.fio");
}

#[test]
fn every_example_runs() {
    let shorter =
        "--records=200 --fast_size=1m --ramp_time=0 --warmup_ios=0 --number_ios=5 --runtime=1h";
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/jobs")).unwrap() {
        let sandbox = with_file(fs::read(entry.unwrap().path()).unwrap());
        let results = results(&sandbox, &format!("jobs.fio {shorter}"));
        for job in results["jobs"].as_array().unwrap() {
            assert!(number(&job["read"]["iops"]) + number(&job["write"]["iops"]) > 0.0, "{job}");
        }
        assert!(group(&results, 0).is_object());
        assert_eq!(sandbox.list("."), ["jobs.fio"]);
    }
}
