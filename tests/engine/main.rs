//! Tests of the whole engine, through its public API.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a test's helpers fail by panicking too")]

mod bad_input;
mod bank;
mod basics;
mod bulk;
mod cold_codecs;
mod costs;
mod dead_data;
mod fast_runs;
mod faults;
mod fixture;
mod invariants;
mod keyspaces;
mod log_reads;
mod long_families;
mod long_prefixes;
mod long_values;
mod migration;
mod model;
mod old_views;
mod policies;
mod ranges;
mod readers_first;
mod removal;
mod row_costs;
mod s3;
mod structure;
mod support;
mod threads;
mod tier_control;
mod transactions;
