//! Runs each scenario under many seeded schedules. See `docs/crash-testing.md`.

#[cfg(not(interleavings))]
compile_error!("run cargo in tests/interleavings, and without RUSTFLAGS, so that its flag is set");

mod freeing;
mod group_sync;
mod moves;
mod promotion;
mod scheduler;
mod staging;
mod store;

use std::process::ExitCode;

use group_sync::{Result, ids};

const SCENARIOS: &[(&str, fn())] = &[
    ("group-sync/flushes", group_sync::every_caller_is_served_or_told),
    ("group-sync/power-loss", staging::synced_writes_survive_power_loss),
    ("staging/ring", staging::records_are_readable_and_survive_a_kill),
    ("staging/plan", staging::a_shortened_plan_loses_no_write),
    ("promotion/write", promotion::a_read_never_undoes_a_write),
    ("promotion/batch", promotion::the_cache_shows_no_part_of_a_batch),
    ("promotion/demotion", promotion::a_demotion_waits_for_one_in_flight),
    ("promotion/ingest", promotion::a_kill_leaves_no_part_of_an_ingest),
    ("promotion/placement", promotion::no_ingest_slips_into_an_always_fast_keyspace),
    ("freeing/segment", freeing::a_segment_outlasts_its_reader),
    ("freeing/extent", freeing::an_extent_outlasts_its_reader),
    ("moves/spill", moves::a_spill_hides_nothing),
    ("moves/demotion", moves::a_demotion_hides_nothing),
];

const USAGE: &str = "usage: cargo run -- [PREFIX [SCHEDULES [FIRST_SEED]]]";

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let number = |at: usize, default| arguments.get(at).map_or(Ok(default), |it| it.parse::<u64>());
    let prefix = arguments.first().map_or("", String::as_str);
    let chosen: Vec<_> = SCENARIOS.iter().filter(|(name, _)| name.starts_with(prefix)).collect();
    let (Ok(count), Ok(first), false) = (number(1, 4000), number(2, 0), chosen.is_empty()) else {
        eprintln!("{USAGE}\nscenarios: {:?}", Vec::from_iter(SCENARIOS.iter().map(|it| it.0)));
        return ExitCode::from(2);
    };
    for &(name, scenario) in chosen {
        for seed in first..first.saturating_add(count) {
            scheduler::run(name, scenario, seed);
        }
        println!("{name}: {count} schedules passed");
    }
    ExitCode::SUCCESS
}
