//! Driving a real store with a dataset or a trace. Every call is timed, and every answer checked.

mod client;
mod dataset;
mod range_replay;
mod replay;
mod versions;

pub(crate) use client::Client;
pub(crate) use dataset::{Dataset, FIRST_ABSENT};
pub(crate) use range_replay::RangeReplay;
pub(crate) use replay::{FastTierOccupancy, SpooledTrace};
