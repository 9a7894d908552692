//! Job files, for the fuzz targets. The jobs are planned, and never run.

#![expect(clippy::unwrap_used, reason = "it fails by panicking, as a test does")]

use clap::{Args, Command, FromArgMatches};
use rand::SeedableRng;
use thermocline::mutation::Case;

use super::pattern::Pattern;
use super::{Flags, Job, plan};
use crate::datagen::Random;
use crate::fuzzing::in_a_file;

/// What the shipped job files leave out.
const MORE_JOBS: [&str; 3] = [
    "[a]\nrw=randrw\nbsrange=1k-16k\nsize=1m\nrate_iops=10,20\nruntime=500ms\nverify=md5\nloops=2",
    "[a]\nrw=randread\nrandom_distribution=zoned:60/10:40/\nrecords=9\n[b]\nstonewall=1\nthread",
    "[a]\nrw=randread\nrandom_distribution=hotspot_abs:95/5\nowner_records=3\npick_owners",
];

pub(crate) fn job_files() -> Vec<Case> {
    let shipped = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/jobs")).unwrap();
    let mut seeds = Vec::from(MORE_JOBS.map(String::from));
    for file in shipped {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        let settings = text.lines().filter(|line| !line.starts_with([';', '#']));
        seeds.push(settings.collect::<Vec<_>>().join("\n"));
    }
    seeds.sort();
    let case = |seed: &String| {
        let matches = Flags::augment_args(Command::new("bench")).get_matches_from(["bench"]);
        let flags = Flags::from_arg_matches(&matches).unwrap();
        Case::new(seed.as_bytes(), move |bytes| {
            let groups = in_a_file(bytes, |path| plan(Some(path), &[], &flags));
            groups.is_ok_and(|groups| groups.iter().flat_map(|group| &group.jobs).all(can_start))
        })
    };
    seeds.iter().map(case).collect()
}

fn can_start(job: &Job) -> bool {
    assert!(job.rate().is_none_or(|rate| rate > 0.0));
    let (Ok(mut pattern), mut random) = (Pattern::new(job), Random::seed_from_u64(1)) else {
        return false;
    };
    assert!((0..20).all(|_| pattern.pick(0, &mut random) < job.data.count));
    true
}
