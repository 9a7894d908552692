//! Every feature works on rows that are in fast runs, between the log and the slow tier.

mod deletes;
mod full;
mod idle;
mod isolation;
mod placement;
mod races;
mod reads;
mod table;
mod upkeep;
