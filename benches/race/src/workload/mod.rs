//! The records, the operations on them, and the checking of every answer.

mod client;
mod mix;
mod records;

pub use client::{Client, Store};
pub use mix::{Mix, Popularity};
pub use records::{Key, Keys, Values};
