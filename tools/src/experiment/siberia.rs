//! The experiments of Levandoski, Larson and Stoica (2013): what sampling costs in accuracy, and how
//! fast the classifiers are.

use std::cmp::Reverse;

use anyhow::Result;
use clap::ValueEnum;
use thermocline::internals::classify::Settings;

use super::{Setup, ZIPF};
use crate::policy_sim::Accesses;
use crate::policy_sim::classification::{self, ALPHA, Algorithm, SLICE};
use crate::report::{Column, Grid};
use crate::terminal::console;
use crate::units::{CountOrPercent, HumanCount, human_duration};

const KEYS: u32 = 1_000_000;
const REQUESTS: usize = 1_000_000_000;
const TOP: CountOrPercent = CountOrPercent::Percent(10.0);
const HOT_PERCENTS: [f64; 5] = [0.1, 1.0, 5.0, 10.0, 20.0];
/// The length of a slice, and the percentage of its accesses that is logged.
const LOGS: [(usize, u8); 6] =
    [(SLICE, 100), (SLICE, 50), (SLICE, 10), (SLICE, 1), (50 * SLICE, 100), (50 * SLICE, 10)];
/// The sampling experiment classifies this many accesses, and tests on a tenth as many after them.
const HISTORY: usize = 50_000_000;

pub(crate) fn run(setup: &Setup) -> Result<()> {
    let accesses = setup.generate(ZIPF, KEYS, REQUESTS)?;
    let title = "The hot set of a sampled log, on later accesses";
    setup.show(&sampling(&accesses, setup.seed)?, title, "siberia-sampling")?;
    console::print(speed(&accesses))
}

fn sampling(accesses: &Accesses, seed: u64) -> Result<Grid> {
    let (past, future) = accesses.ids.split_at(HISTORY.min(accesses.ids.len() * 10 / 11));
    let future = &future[..past.len() / 10];
    let future_counts = counts(future, accesses.id_limit);
    let tops = HOT_PERCENTS.map(|percent| CountOrPercent::Percent(percent).of(accesses.keys));
    let hit_ratios = |hottest_first: Vec<u32>| {
        let hits = |top| hottest_first.iter().take(top).map(|&id| future_counts[id as usize]);
        tops.map(|top| 100.0 * hits(top).sum::<u64>() as f64 / future.len() as f64).to_vec()
    };

    // Popularity never changes here, so nothing predicts it better than a plain count.
    let past_counts = counts(past, accesses.id_limit);
    let mut by_count: Vec<_> = (0..accesses.id_limit as u32).collect();
    by_count.sort_by_key(|&id| Reverse(past_counts[id as usize]));
    let mut rows = vec![("exact counts".to_owned(), hit_ratios(by_count))];

    // Forward gives exact estimates, so one ranking serves every size of hot set.
    let settings = Settings { top: accesses.keys, alpha: ALPHA, threads: 1 };
    for (slice, percent) in LOGS {
        let log: Vec<_> = past.chunks(slice).collect();
        let sampled = classification::sample(&log, f64::from(percent) / 100.0, seed)?;
        let ranking = Algorithm::Forward.run(&sampled, settings).found.hot;
        let name = format!("{percent}%, slices of {}", HumanCount(slice as u64));
        rows.push((name, hit_ratios(ranking.into_iter().map(|(id, _)| id).collect())));
    }
    let columns = HOT_PERCENTS.map(|position| Column { heading: position.to_string(), position });
    let (measure, variable) = ("hit ratio, %", "hot set, % of the keys");
    Ok(Grid { measure, variable, columns: columns.into(), rows, decimals: 2 })
}

fn counts(ids: &[u32], id_limit: usize) -> Vec<u64> {
    let mut counts = vec![0; id_limit];
    ids.iter().for_each(|&id| counts[id as usize] += 1);
    counts
}

fn speed(accesses: &Accesses) -> String {
    let (top, threads) = (TOP.of(accesses.keys), classification::cores());
    let settings = Settings { top, alpha: ALPHA, threads };
    let log: Vec<_> = accesses.ids.chunks(SLICE).collect();
    let algorithms = Algorithm::value_variants().iter();
    let runs: Vec<_> = algorithms
        .map(|algorithm| algorithm.run(&log, settings))
        // The forward ones take minutes, and a run that is cut short should not lose them.
        .inspect(|run| {
            console::note(format_args!("{} took {}", run.algorithm, human_duration(run.time)))
        })
        .collect();
    format!("The top {TOP}, with {threads} threads: {}", classification::compare(&runs))
}
