//! The suites that run on the SSD alone, in rounds.

use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::Result;

use super::{Race, directory_in, supervise};
use crate::cgroup::Cgroup;
use crate::engines::Contender;
use crate::process::MIB;
use crate::results::{Origin, Round};
use crate::trials::{BUDGETS, Course};
use crate::{fio, publish};

/// A load has no time limit. So a peer that takes longer than this sits out the later rounds.
const LONGEST_REPEATED: Duration = Duration::from_secs(150);

/// One engine on one course, from round to round.
struct Entry {
    contender: Contender,
    course: Course,
    /// Its cgroup's limit, if it needs one.
    budgets: u64,
    has_retired: bool,
}

impl Race<'_> {
    /// The engines take turns within each round, so that a noisy minute falls on all of them.
    pub(super) fn on_the_ssd(&mut self, records: u32, courses: &[Course]) -> Result<()> {
        let mut entries = Vec::new();
        for contender in self.chosen(&Contender::UNTIERED) {
            for &course in courses {
                if course != Course::Overflow || Contender::TIERED.contains(&contender) {
                    entries.push(Entry { contender, course, budgets: BUDGETS, has_retired: false });
                }
            }
        }
        for later_rounds in (0..self.arguments.rounds).rev() {
            let round = Round(UNIX_EPOCH.elapsed()?.as_millis().try_into()?);
            for entry in entries.iter_mut().filter(|entry| !entry.has_retired) {
                let start = Instant::now();
                self.take_turn(entry, records, round)?;
                // The ratios need every round of these two.
                let is_needed =
                    matches!(entry.contender, Contender::Thermocline | Contender::Rocksdb);
                if start.elapsed() > LONGEST_REPEATED && later_rounds > 0 && !is_needed {
                    entry.has_retired = true;
                    let seconds = LONGEST_REPEATED.as_secs();
                    self.note(entry, &format!("A round took over {seconds} s, so it ran no more."));
                }
                if (entry.contender, entry.course) == (Contender::Thermocline, Course::Ssd) {
                    self.measure_the_ssd(round)?;
                }
                publish::save(&self.results, &self.arguments.out)?;
            }
        }
        Ok(())
    }

    /// An engine that is killed at its limit starts again once, with twice the budgets.
    fn take_turn(&mut self, entry: &mut Entry, records: u32, round: Round) -> Result<()> {
        let Entry { contender, course, budgets, .. } = *entry;
        let directory = directory_in(&self.arguments.fast)?;
        let mut trial = self.trial(contender, course, records, directory.path())?;
        let (column, limit) = (contender.name(), trial.memory_limit(budgets));
        let needs_cgroup = contender.reads_through_page_cache();
        let cgroup = needs_cgroup.then(|| Cgroup::create(limit)).and_then(|made| {
            made.inspect_err(|why| eprintln!("{column} has all of the page cache: {why:#}")).ok()
        });
        trial.cgroup = cgroup.as_ref().map(|cgroup| cgroup.path().into());
        let outcome = supervise::run(&trial, column, cgroup.as_ref())?;
        let is_starred = needs_cgroup && cgroup.is_none();
        // The files go first, and with them the pages that are charged to the cgroup.
        drop((directory, cgroup));

        if outcome.is_out_of_memory {
            let killed = format!("It ran out of memory at a limit of {} MiB", limit / MIB);
            if budgets == BUDGETS {
                entry.budgets *= 2;
                let raised = trial.memory_limit(entry.budgets) / MIB;
                self.note(entry, &format!("{killed}, and ran again with {raised} MiB."));
                return self.take_turn(entry, records, round);
            }
            entry.has_retired = true;
            self.note(entry, &format!("{killed} too. A blank is a phase that it did not finish."));
        }
        for figure in outcome.figures {
            self.results.add(Origin { column, round: Some(round), is_starred }, figure);
        }
        Ok(())
    }

    fn measure_the_ssd(&mut self, round: Round) -> Result<()> {
        let origin = Origin { column: fio::NAME, round: Some(round), is_starred: false };
        for figure in fio::limits(directory_in(&self.arguments.fast)?.path())? {
            supervise::show(fio::NAME, &figure);
            self.results.add(origin, figure);
        }
        Ok(())
    }

    fn note(&mut self, Entry { contender, course, .. }: &Entry, sentence: &str) {
        eprintln!("{:>21}  {sentence}", contender.name());
        for &table in course.ssd_tables() {
            self.results.annotate(table, contender.name(), sentence);
        }
    }
}
