//! Faults that the users of other engines have met, one module for each kind.

mod abandoned_demotion;
mod carried_values;
mod copies;
mod failed_syncs;
mod failing_slow_tier;
mod flipped_bits;
mod fork;
mod freed_space;
mod full;
mod held_back;
mod many_threads;
mod platform;
mod second_open;
mod shortened_plan;
mod slow_reader;
mod stale_records;
mod support;
mod upgrade;
mod value_sizes;
mod wrong_clock;
mod wrong_tiers;
