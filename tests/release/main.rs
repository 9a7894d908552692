//! A program for each release, which uses all of its public API and is never edited.
#![cfg(test)]

mod checksums;
#[rustfmt::skip]
#[allow(warnings, clippy::all, clippy::restriction, reason = "no later lint can have it edited")]
mod v0_1;
