//! The devices, through their public surface.

#![cfg(test)]

mod conformance;
mod holes;
mod open;
mod refusals;
mod rings;
mod sim_crashes;
mod sim_faults;
mod staging;
mod support;
mod window;
