//! Which trials are run, in what order, and in which directories.

use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use signal_hook::consts::{SIGINT, SIGKILL, SIGTERM};
use tempfile::TempDir;

use crate::engines::Contender;
use crate::results::Results;
use crate::slow_disk::SlowDisk;
use crate::trials::{Course, Trial, ValueKind};
use crate::{Arguments, fio};

const SCALES: [u32; 2] = [1, 10];
/// Even if it is rebuilt during the race.
const THIS_PROGRAM: &str = "/proc/self/exe";

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Suite {
    /// Everything on the SSD, and YCSB.
    Ssd,
    /// The same with short values, and with text.
    Values,
    /// A small SSD over an HDD.
    Tiered,
    /// Thermocline alone, as it is and at ten times the size.
    Scale,
}

struct Race<'a> {
    arguments: &'a Arguments,
    results: Results,
    /// A signal ends the race between trials, so that nothing is left mounted.
    interrupted: Arc<AtomicBool>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let mut race = Race { arguments, results: Results::open(&arguments.out)?, interrupted };
    for suite in &arguments.suites {
        match suite {
            Suite::Ssd => race.on_the_ssd(&[Course::Ssd])?,
            Suite::Values => {
                race.on_the_ssd(&[ValueKind::Short, ValueKind::Text].map(Course::Values))?
            }
            Suite::Tiered => race.tiered()?,
            Suite::Scale => race.at_scale()?,
        }
    }
    print!("{}", race.results.markdown());
    Ok(())
}

impl Race<'_> {
    /// The engines take turns within each round, so that a noisy minute falls on all of them.
    fn on_the_ssd(&mut self, courses: &[Course]) -> Result<()> {
        let Arguments { records, rounds, fast, .. } = self.arguments;
        for &course in (0..*rounds).flat_map(|_| courses) {
            for contender in self.chosen(&Contender::UNTIERED) {
                self.trials(contender, contender.name(), *records, None, &[course])?;
                if (contender, course) == (Contender::Thermocline, Course::Ssd) {
                    for figure in fio::limits(directory_in(fast)?.path())? {
                        self.results.add(fio::NAME, figure);
                    }
                }
            }
        }
        Ok(())
    }

    fn tiered(&mut self) -> Result<()> {
        let records = self.arguments.records;
        for &mix in &self.arguments.mixes {
            for contender in self.chosen(&Contender::TIERED) {
                let slow = SlowDisk::new(self.arguments.slow.as_deref(), records)?;
                self.trials(
                    contender,
                    contender.name(),
                    records,
                    Some(&slow),
                    &[Course::Tiered(mix)],
                )?;
            }
        }
        Ok(())
    }

    fn at_scale(&mut self) -> Result<()> {
        for records in SCALES.map(|times| times * self.arguments.records) {
            let slow = SlowDisk::new(self.arguments.slow.as_deref(), records)?;
            let (column, courses) = (format!("{records} records"), [Course::Scale, Course::Reopen]);
            self.trials(Contender::Thermocline, &column, records, Some(&slow), &courses)?;
        }
        Ok(())
    }

    fn chosen(&self, among: &[Contender]) -> Vec<Contender> {
        let wanted = &self.arguments.engines;
        among.iter().copied().filter(|one| wanted.is_empty() || wanted.contains(one)).collect()
    }

    /// Runs `courses` one after another on one new store.
    fn trials(
        &mut self,
        contender: Contender,
        column: &str,
        records: u32,
        slow_disk: Option<&SlowDisk>,
        courses: &[Course],
    ) -> Result<()> {
        let fast = directory_in(&self.arguments.fast)?;
        let slow = slow_disk.map(|disk| directory_in(disk.directory())).transpose()?;
        for &course in courses {
            ensure!(!self.interrupted.load(Ordering::Relaxed), "interrupted");
            let trial = Trial {
                contender,
                course,
                records,
                rounds: self.arguments.rounds,
                fast: fast.path().into(),
                slow: slow
                    .as_ref()
                    .map(|slow| slow.path().into())
                    .zip(slow_disk.map(SlowDisk::meter)),
                text: self.arguments.text.clone(),
            };
            self.supervise(&trial, column)
                .with_context(|| format!("{column} failed in {course:?}"))?;
        }
        self.results.save()
    }

    fn supervise(&mut self, trial: &Trial, column: &str) -> Result<()> {
        let mut child = Command::new(THIS_PROGRAM)
            .args(["--trial", &serde_json::to_string(trial)?])
            .stdout(Stdio::piped())
            .spawn()?;
        let output = BufReader::new(child.stdout.take().context("the trial has no output")?);
        let recorded = output.lines().try_for_each(|line| {
            self.results.add(column, serde_json::from_str(&line?)?);
            anyhow::Ok(())
        });
        let status = child.wait()?;
        let is_planned_kill = trial.course == Course::Scale && status.signal() == Some(SIGKILL);
        ensure!(status.success() || is_planned_kill, "it ended with {status}");
        recorded
    }
}

fn directory_in(parent: &Path) -> Result<TempDir> {
    TempDir::with_prefix_in("race-", parent)
        .with_context(|| format!("cannot make a directory in {}", parent.display()))
}
