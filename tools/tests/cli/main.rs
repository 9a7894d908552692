//! The `thermocline` binary, run as a user would run it.
#![cfg(test)]

mod backup;
mod bench;
mod classify;
mod compact;
mod completions;
mod copies;
mod crashtest;
mod create;
mod damage;
mod delete;
mod dump;
mod experiment;
mod get;
mod keyspaces;
mod kill;
mod load;
mod load_saved_files;
mod locate;
mod migrate;
mod move_slow;
mod put;
mod ranges;
mod released;
mod replay;
mod resize;
mod s3;
mod sandbox;
mod scan;
mod serve;
mod simulate;
mod stats;
mod usage;
