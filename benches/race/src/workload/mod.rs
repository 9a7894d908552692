//! The records, the operations on them, and the checking of every answer.

mod client;
mod mix;
mod owners;
mod records;
#[cfg(test)]
mod tests;
mod trace;

pub use client::{Client, Store};
pub use mix::{Mix, Popularity};
pub use owners::Owners;
pub use records::{Key, Keys, Values};
pub use trace::BlockTrace;
