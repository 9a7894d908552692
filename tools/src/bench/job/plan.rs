//! From a job file and flags to groups of jobs, with every mistake found before anything runs.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, ensure};

use super::file::{self, JobSection};
use super::setting::Setting;
use super::{Flags, Job, presets};
use crate::terminal::console;
use crate::terminal::exit::Failure;

const MAX_THREADS: usize = 4096;

/// Jobs that run together, on one target. There is at least one.
pub(crate) struct Group {
    pub(crate) jobs: Vec<Job>,
}

impl Group {
    /// The job whose options describe the target.
    pub(crate) fn leader(&self) -> &Job {
        &self.jobs[0]
    }
}

pub(crate) fn plan(path: Option<&Path>, chosen: &[String], flags: &Flags) -> Result<Vec<Group>> {
    let wanted = |name: &str| chosen.is_empty() || chosen.iter().any(|wanted| wanted == name);
    let mut sections = path.map(|path| file::read(path, wanted)).transpose()?.unwrap_or_default();
    if let Some(missing) =
        chosen.iter().find(|&name| sections.iter().all(|section| section.name != *name))
    {
        return Err(Failure::Usage(format!("the job file has no section [{missing}]")).into());
    }
    let (leading, named) = flags.sections().map_err(Failure::Usage)?;
    let has_jobs = sections.iter().chain(&named).any(|section| !section.is_global());
    if let Some(path) = path {
        let message = format!("{} has no job; one begins with [its name]", path.display());
        ensure!(has_jobs, Failure::Usage(message));
    }
    if !has_jobs {
        let given: Vec<_> = leading
            .into_iter()
            .chain(named.into_iter().flat_map(|section| section.settings))
            .collect();
        return Ok(default_job(&given).and_then(|job| group(vec![job])).map_err(Failure::Usage)?);
    }
    // Leading flags override the file, and are only defaults for the jobs that flags name.
    let from_file = sections.len();
    sections.push(JobSection { name: "global".into(), settings: leading.clone() });
    sections.extend(named);
    Ok(jobs(&sections, from_file, &leading).and_then(group).map_err(Failure::Usage)?)
}

fn default_job(given: &[Setting]) -> Result<Job, String> {
    let name = presets::chosen(given).unwrap_or("default");
    Job::new(name, [presets::default_job(given)?, presets::expand(given)?].concat())
}

fn jobs(
    sections: &[JobSection],
    from_file: usize,
    overrides: &[Setting],
) -> Result<Vec<Job>, String> {
    let (mut global, mut jobs) = (Vec::new(), Vec::new());
    for (place, section) in sections.iter().enumerate() {
        let own = presets::expand(&section.settings)?;
        if section.is_global() {
            global.extend(own);
        } else {
            let last = presets::expand(if place < from_file { overrides } else { &[] })?;
            jobs.push(Job::new(&section.name, [&global[..], &own, &last].concat())?);
        }
    }
    Ok(jobs)
}

fn group(jobs: Vec<Job>) -> Result<Vec<Group>, String> {
    let notes: BTreeSet<_> = jobs.iter().flat_map(Job::notes).collect();
    let mut groups: Vec<Group> = Vec::new();
    for mut job in jobs {
        // So that jobs which differ only in their seeds still share their records.
        job.data.shape.seed = groups.first().map_or(&job, Group::leader).options.fio.randseed;
        match groups.last_mut().filter(|_| !job.options.fio.stonewall) {
            None => groups.push(Group { jobs: vec![job] }),
            Some(group) if group.leader().shares_target_with(&job) => group.jobs.push(job),
            Some(group) => {
                return Err(format!(
                    "jobs {} and {} run together, so they must agree on the store and the disks; \
                     put stonewall in the second",
                    group.leader().name,
                    job.name
                ));
            }
        }
    }
    let threads = |job: &Job| usize::from(job.options.fio.numjobs);
    if groups.iter().any(|group| group.jobs.iter().map(threads).sum::<usize>() > MAX_THREADS) {
        return Err(format!("at most {MAX_THREADS} threads can run together"));
    }
    notes.iter().for_each(console::note);
    Ok(groups)
}
