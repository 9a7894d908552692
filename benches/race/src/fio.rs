//! What the SSD itself can do, by fio.

use std::io::ErrorKind;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::results::{Figure, Table};
use crate::trials::{MULTI_GET, MULTI_GET_KEYS, UNIFORM_GET};

pub const NAME: &str = "fio";
const JOB: &str = "--name=limit --rw=randread --bs=4k --size=512m --direct=1 --ioengine=io_uring \
                   --runtime=2 --time_based --output-format=json";

/// Random reads per second, for the rows that they bound. Nothing, if fio is not installed.
pub fn limits(directory: &Path) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for (row, depth) in [(UNIFORM_GET, 1), (MULTI_GET, MULTI_GET_KEYS)] {
        let mut fio = Command::new(NAME);
        fio.current_dir(directory).args(JOB.split(' ')).arg(format!("--iodepth={depth}"));
        let output = match fio.output() {
            Err(error) if error.kind() == ErrorKind::NotFound => break,
            output => output?,
        };
        ensure!(output.status.success(), "fio failed: {}", String::from_utf8_lossy(&output.stderr));
        let report: serde_json::Value = serde_json::from_slice(&output.stdout)?;
        let rate = report["jobs"][0]["read"]["iops"].as_f64().context("fio gave no rate")?;
        figures.push(Table::Ssd.figure(row, rate));
    }
    Ok(figures)
}
