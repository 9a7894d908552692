//! Which trials are run, in what order, and in which directories.

mod ssd;
mod supervise;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use signal_hook::consts::{SIGINT, SIGTERM};
use tempfile::TempDir;

use crate::disk::Disk;
use crate::engines::Contender;
use crate::results::{Origin, Results};
use crate::trials::{Course, SmallWorkload, Trial, ValueKind};
use crate::workload::BlockTrace;
use crate::{Arguments, RECORDS, publish};

const SCALES: [u32; 2] = [1, 10];
/// Fewer would leave the engine less memory than it accepts.
const FEWEST_SCALED_ROWS: u32 = 150_000;
const SMALL_ROWS_A_RECORD: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Suite {
    /// Everything on the SSD, YCSB, and a load that overflows the fast tier.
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

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum ScaleOn {
    /// Of 1,000 bytes.
    Records,
    /// Of 100 bytes, grouped by owner. They start at half as many, to end in about two minutes.
    Rows,
}

struct Race<'a> {
    arguments: &'a Arguments,
    /// Of this race alone.
    results: Results,
    /// A signal ends the race between trials, so that nothing is left mounted.
    interrupted: Arc<AtomicBool>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    // A wrong path is found now, and not an hour into the race.
    arguments.p3.iter().try_for_each(|path| BlockTrace::read(path, 100).map(drop))?;
    publish::save(&Results::default(), &arguments.out)?;
    if arguments.publish {
        ensure!(
            arguments.records == RECORDS || arguments.repository.is_some(),
            "the docs describe {RECORDS} records; leave out --records, or give --repository"
        );
        arguments.docs().check()?;
    }
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let mut race = Race { arguments, results: Results::default(), interrupted };
    let records = arguments.records;
    for suite in &arguments.suites {
        match suite {
            Suite::Ssd => race.on_the_ssd(records, &[Course::Ssd, Course::Overflow])?,
            Suite::Rows => race.on_the_ssd(SMALL_ROWS_A_RECORD * records, &[Course::Rows])?,
            Suite::Values => {
                race.on_the_ssd(records, &[ValueKind::Short, ValueKind::Text].map(Course::Values))?
            }
            Suite::Tiered => race.tiered()?,
            Suite::Small => race.small()?,
            Suite::Scale => race.at_scale()?,
            Suite::Reopen => race.reopening()?,
        }
        if arguments.publish {
            arguments.docs().publish(&race.results)?;
        }
    }
    print!("{}", publish::tables(&race.results));
    Ok(())
}

impl Race<'_> {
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
        for subject in &self.arguments.scale_on {
            let records = self.arguments.records;
            let (unit, base, courses) = match subject {
                ScaleOn::Records => ("records", records, &[Course::Scale, Course::Reopen][..]),
                ScaleOn::Rows => {
                    ("rows", (records / 2).max(FEWEST_SCALED_ROWS), &[Course::ScaleRows][..])
                }
            };
            for size in SCALES.map(|times| times * base) {
                self.trials(Contender::Thermocline, &format!("{size} {unit}"), size, courses)?;
            }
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
            let trial = Trial {
                fast_meter: fast_disk.as_ref().map(Disk::meter),
                slow: slow
                    .as_ref()
                    .map(|slow| slow.path().into())
                    .zip(slow_disk.as_ref().map(Disk::meter)),
                ..self.trial(contender, course, records, fast.path())?
            };
            let origin = Origin { column, round: None, is_starred: false };
            for figure in supervise::run(&trial, column, None)?.figures {
                self.results.add(origin, figure);
            }
        }
        publish::save(&self.results, &self.arguments.out)
    }

    /// The next trial, with no disk but `fast`. There is none after a signal.
    fn trial(
        &self,
        contender: Contender,
        course: Course,
        records: u32,
        fast: &Path,
    ) -> Result<Trial> {
        ensure!(!self.interrupted.load(Ordering::Relaxed), "interrupted");
        Ok(Trial {
            contender,
            course,
            records,
            rounds: self.arguments.rounds,
            fast: fast.into(),
            fast_meter: None,
            slow: None,
            text: self.arguments.text.clone(),
            p3: self.arguments.p3.clone(),
            cgroup: None,
        })
    }

    /// The fast disk and the slow one, where `course` counts their work.
    fn metered_disks(&self, course: Course, records: u32) -> Result<(Option<Disk>, Option<Disk>)> {
        let Arguments { fast, slow, .. } = self.arguments;
        let disk = |directory| Disk::new(directory, u64::from(records) * course.bytes_a_record());
        Ok(match course {
            // Beside an emulated HDD the SSD is emulated too, so that only the engine reads it.
            Course::Small(SmallWorkload::Fits) => {
                (Some(disk(slow.as_ref().map(|_| fast.as_path()))?), Some(disk(slow.as_deref())?))
            }
            _ => (None, Some(disk(slow.as_deref())?)),
        })
    }
}

fn directory_in(parent: &Path) -> Result<TempDir> {
    TempDir::with_prefix_in("race-", parent)
        .with_context(|| format!("cannot make a directory in {}", parent.display()))
}
