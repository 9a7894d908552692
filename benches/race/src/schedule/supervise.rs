//! Runs one trial in a process of its own, and collects its figures.

use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use signal_hook::consts::SIGKILL;

use crate::cgroup::Cgroup;
use crate::results::{Figure, rounded};
use crate::trials::Trial;

/// Even if it is rebuilt during the race.
const THIS_PROGRAM: &str = "/proc/self/exe";

pub struct Outcome {
    pub figures: Vec<Figure>,
    /// The kernel killed it at its cgroup's limit, so it has only some of its figures.
    pub is_out_of_memory: bool,
}

/// `cgroup` is the one that the trial joins.
pub fn run(trial: &Trial, column: &str, cgroup: Option<&Cgroup>) -> Result<Outcome> {
    let run = || {
        let mut child = Command::new(THIS_PROGRAM)
            .args(["--trial", &serde_json::to_string(trial)?])
            .stdout(Stdio::piped())
            .spawn()?;
        let output = BufReader::new(child.stdout.take().context("the trial has no output")?);
        let read = |line: std::io::Result<String>| {
            anyhow::Ok(serde_json::from_str(&line?)?).inspect(|figure| show(column, figure))
        };
        let figures = output.lines().map(read).collect::<Result<_>>();
        let status = child.wait()?;
        let is_killed = status.signal() == Some(SIGKILL);
        let is_out_of_memory = is_killed && cgroup.map_or(Ok(false), Cgroup::has_killed)?;
        let is_planned = is_killed && trial.course.ends_in_a_kill();
        ensure!(status.success() || is_planned || is_out_of_memory, "it ended with {status}");
        Ok(Outcome { figures: figures?, is_out_of_memory })
    };
    run().with_context(|| format!("{column} failed in {:?}", trial.course))
}

/// As the race goes.
pub fn show(column: &str, Figure { row, value, note, .. }: &Figure) {
    let note = note.as_ref().map(|note| format!(" ({note})")).unwrap_or_default();
    eprintln!("{column:>21}  {:>10}  {row}{note}", value.map(rounded).unwrap_or_default());
}
