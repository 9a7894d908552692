mod default_job;
mod guards;
mod job_files;
mod options;
mod output;
mod small_rows;

use serde_json::Value;

use crate::sandbox::Sandbox;

/// Runs `bench` with these arguments, and parses its JSON.
#[track_caller]
fn results(sandbox: &Sandbox, arguments: &str) -> Value {
    let line = format!("bench --output-format=json --directory=. {arguments}");
    serde_json::from_str(&sandbox.run(&line).text()).unwrap()
}

/// One field of every job, by its JSON pointer.
fn of_jobs(results: &Value, pointer: &str) -> Value {
    let jobs = results["jobs"].as_array().unwrap();
    jobs.iter().map(|job| job.pointer(pointer).cloned().unwrap_or_default()).collect()
}

fn group(results: &Value, number: usize) -> &Value {
    &results["thermocline"]["groups"][number]
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}
