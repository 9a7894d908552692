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

use crate::disk::Disk;
use crate::engines::Contender;
use crate::results::Results;
use crate::trials::{Course, SmallWorkload, Trial, ValueKind};
use crate::workload::BlockTrace;
use crate::{Arguments, fio};

const SCALES: [u32; 2] = [1, 10];
const SMALL_ROWS_A_RECORD: u32 = 4;
/// Even if it is rebuilt during the race.
const THIS_PROGRAM: &str = "/proc/self/exe";

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Suite {
    /// Everything on the SSD, and YCSB.
    Ssd,
    /// Everything on the SSD, in rows of 100 bytes that are grouped by owner.
    Rows,
    /// The same with short values, and with text.
    Values,
    /// A small SSD over an HDD.
    Tiered,
    /// The same with more rows of 100 bytes than memory can index.
    Small,
    /// Thermocline alone, as it is and at ten times the size.
    Scale,
    /// Thermocline alone, killed at the end of a load of small rows and opened again.
    Reopen,
}

struct Race<'a> {
    arguments: &'a Arguments,
    results: Results,
    /// A signal ends the race between trials, so that nothing is left mounted.
    interrupted: Arc<AtomicBool>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    // A wrong path is found now, and not an hour into the race.
    arguments.p3.iter().try_for_each(|path| BlockTrace::read(path, 100).map(drop))?;
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let mut race = Race { arguments, results: Results::open(&arguments.out)?, interrupted };
    let records = arguments.records;
    for suite in &arguments.suites {
        match suite {
            Suite::Ssd => race.on_the_ssd(records, &[Course::Ssd])?,
            Suite::Rows => race.on_the_ssd(SMALL_ROWS_A_RECORD * records, &[Course::Rows])?,
            Suite::Values => {
                race.on_the_ssd(records, &[ValueKind::Short, ValueKind::Text].map(Course::Values))?
            }
            Suite::Tiered => race.tiered()?,
            Suite::Small => race.small()?,
            Suite::Scale => race.at_scale()?,
            Suite::Reopen => race.reopening()?,
        }
    }
    print!("{}", race.results.markdown());
    Ok(())
}

impl Race<'_> {
    /// The engines take turns within each round, so that a noisy minute falls on all of them.
    fn on_the_ssd(&mut self, records: u32, courses: &[Course]) -> Result<()> {
        let Arguments { rounds, fast, .. } = self.arguments;
        for &course in (0..*rounds).flat_map(|_| courses) {
            for contender in self.chosen(&Contender::UNTIERED) {
                self.trials(contender, contender.name(), records, &[course])?;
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
        let Arguments { records, mixes, .. } = self.arguments;
        self.on_two_disks(*records, mixes.iter().copied().map(Course::Tiered))
    }

    fn small(&mut self) -> Result<()> {
        let Arguments { records, workloads, p3, .. } = self.arguments;
        let mut workloads = workloads.clone();
        if p3.is_none() && workloads.contains(&SmallWorkload::P3) {
            eprintln!("p3 is skipped: --p3 gives its trace");
            workloads.retain(|&workload| workload != SmallWorkload::P3);
        }
        self.on_two_disks(SMALL_ROWS_A_RECORD * records, workloads.into_iter().map(Course::Small))
    }

    fn on_two_disks(&mut self, records: u32, courses: impl Iterator<Item = Course>) -> Result<()> {
        for course in courses {
            for contender in self.chosen(&Contender::TIERED) {
                self.trials(contender, contender.name(), records, &[course])?;
            }
        }
        Ok(())
    }

    fn at_scale(&mut self) -> Result<()> {
        for records in SCALES.map(|times| times * self.arguments.records) {
            let (column, courses) = (format!("{records} records"), [Course::Scale, Course::Reopen]);
            self.trials(Contender::Thermocline, &column, records, &courses)?;
        }
        Ok(())
    }

    fn reopening(&mut self) -> Result<()> {
        let memory_mib = self.arguments.reopen_memory;
        let courses = [Course::KilledLoad { memory_mib }, Course::ReopenSmall { memory_mib }];
        for &rows in &self.arguments.reopen_rows {
            self.trials(Contender::Thermocline, &format!("{rows} rows"), rows, &courses)?;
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
        courses: &[Course],
    ) -> Result<()> {
        let (fast_disk, slow_disk) = self.metered_disks(courses[0], records)?;
        let fast = directory_in(fast_disk.as_ref().map_or(&self.arguments.fast, Disk::directory))?;
        let slow = slow_disk.as_ref().map(|disk| directory_in(disk.directory())).transpose()?;
        for &course in courses {
            ensure!(!self.interrupted.load(Ordering::Relaxed), "interrupted");
            let trial = Trial {
                contender,
                course,
                records,
                rounds: self.arguments.rounds,
                fast: fast.path().into(),
                fast_meter: fast_disk.as_ref().map(Disk::meter),
                slow: slow
                    .as_ref()
                    .map(|slow| slow.path().into())
                    .zip(slow_disk.as_ref().map(Disk::meter)),
                text: self.arguments.text.clone(),
                p3: self.arguments.p3.clone(),
            };
            self.supervise(&trial, column)
                .with_context(|| format!("{column} failed in {course:?}"))?;
        }
        self.results.save()
    }

    /// The fast disk and the slow one, where `course` counts their work.
    fn metered_disks(&self, course: Course, records: u32) -> Result<(Option<Disk>, Option<Disk>)> {
        let Arguments { fast, slow, .. } = self.arguments;
        let disk = |directory| Disk::new(directory, u64::from(records) * course.bytes_a_record());
        Ok(match course {
            Course::Ssd | Course::Rows | Course::Values(_) => (None, None),
            // Beside an emulated HDD the SSD is emulated too, so that only the engine reads it.
            Course::Small(SmallWorkload::Fits) => {
                (Some(disk(slow.as_ref().map(|_| fast.as_path()))?), Some(disk(slow.as_deref())?))
            }
            _ => (None, Some(disk(slow.as_deref())?)),
        })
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
        let is_planned_kill = trial.course.ends_in_a_kill() && status.signal() == Some(SIGKILL);
        ensure!(status.success() || is_planned_kill, "it ended with {status}");
        recorded
    }
}

fn directory_in(parent: &Path) -> Result<TempDir> {
    TempDir::with_prefix_in("race-", parent)
        .with_context(|| format!("cannot make a directory in {}", parent.display()))
}
