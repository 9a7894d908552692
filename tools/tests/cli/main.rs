//! The `thermocline` binary, run as a user would run it.
#![cfg(test)]

mod bench;
mod crashtest;
mod damage;
mod delete;
mod get;
mod kill;
mod put;
mod replay;
mod sandbox;
mod scan;
mod stats;
mod usage;
