//! The `thermocline` binary, run as a user would run it.
#![cfg(test)]

mod bench;
mod classify;
mod crashtest;
mod damage;
mod delete;
mod experiment;
mod get;
mod kill;
mod put;
mod replay;
mod sandbox;
mod scan;
mod simulate;
mod stats;
mod usage;
