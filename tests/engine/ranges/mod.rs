//! Covered ranges: what gets hot, what it then costs to read, and what it competes with.

mod batch_jobs;
mod competition;
mod covered;
mod limits;
mod merges;
mod neighbours;
mod owners;
mod races;
mod versions;
