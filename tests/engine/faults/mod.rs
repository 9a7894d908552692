//! Faults that the users of other engines have met, one module for each kind.

mod abandoned_demotion;
mod carried_values;
mod failed_syncs;
mod failing_slow_tier;
mod flipped_bits;
mod full;
mod held_back;
mod platform;
mod second_open;
mod slow_reader;
mod stale_records;
mod support;
mod upgrade;
mod value_sizes;
mod wrong_clock;
mod wrong_tiers;
