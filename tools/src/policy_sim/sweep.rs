//! Several policies, each in several cases.

use anyhow::Result;
use serde_json::{Value, json};

use super::{Accesses, PolicyOutcome};
use crate::policy::PolicyChoice;
use crate::report::{Column, Grid};
use crate::terminal::progress;
use crate::units::{CountOrPercent, HumanCount};

pub(crate) struct Sweep {
    /// What differs from one column to the next.
    pub(crate) variable: &'static str,
    pub(crate) columns: Vec<Column>,
    /// A policy, and its outcome for each column.
    pub(crate) rows: Vec<(String, Vec<PolicyOutcome>)>,
}

impl Sweep {
    pub(crate) fn by_capacity(
        accesses: &Accesses,
        policies: &[PolicyChoice],
        capacities: &[CountOrPercent],
    ) -> Result<Self> {
        let bar = progress::bar("simulate", (policies.len() * capacities.len()) as u64);
        let mut rows = Vec::new();
        for policy in policies {
            let outcomes = capacities.iter().map(|capacity| {
                super::run(accesses, policy, capacity.of(accesses.keys)).inspect(|_| bar.inc(1))
            });
            rows.push((policy.to_string(), outcomes.collect::<Result<_>>()?));
        }
        let column = |capacity: &CountOrPercent| {
            let records = capacity.of(accesses.keys);
            let heading = match capacity {
                CountOrPercent::Count(_) => capacity.to_string(),
                CountOrPercent::Percent(_) => {
                    format!("{} ({capacity})", HumanCount(records as u64))
                }
            };
            Column { heading, position: records as f64 }
        };
        let columns = capacities.iter().map(column).collect();
        Ok(Self { variable: "capacity, records", columns, rows })
    }

    pub(crate) fn hit_ratios(&self) -> Grid {
        self.grid("hit ratio, %", 2, |outcome| 100.0 * outcome.hit_ratio)
    }

    pub(crate) fn promotions(&self) -> Grid {
        self.grid("promotions a request", 3, |outcome| outcome.promotions_per_request)
    }

    pub(crate) fn times(&self) -> Grid {
        self.grid("time a request, ns", 0, |outcome| outcome.nanos_per_request)
    }

    /// For a sweep by capacity.
    pub(crate) fn json(&self) -> Value {
        let cases = self.rows.iter().flat_map(|(policy, outcomes)| {
            self.columns.iter().zip(outcomes).map(move |(column, outcome)| {
                json!({
                    "policy": policy,
                    "capacity": column.position as u64,
                    "hit_ratio": outcome.hit_ratio,
                    "promotions_per_request": outcome.promotions_per_request,
                })
            })
        });
        cases.collect()
    }

    fn grid(
        &self,
        measure: &'static str,
        decimals: usize,
        figure: fn(&PolicyOutcome) -> f64,
    ) -> Grid {
        let rows = self.rows.iter();
        let rows = rows.map(|(name, row)| (name.clone(), row.iter().map(figure).collect()));
        let (variable, columns) = (self.variable, self.columns.clone());
        Grid { measure, variable, columns, rows: rows.collect(), decimals }
    }
}
