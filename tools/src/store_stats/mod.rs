//! What a store holds, as text, as JSON and as Prometheus metrics.

pub(crate) mod json;
pub(crate) mod prometheus;
mod store_report;
mod text;

pub(crate) use store_report::StoreReport;
pub(crate) use text::{final_state, tier_sizes};
