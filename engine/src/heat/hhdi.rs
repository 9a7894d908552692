//! HHDI, from Fang Peng, "Heat-based algorithm for identifying hot and cold data in database"
//! (2024): a record's heat is its count of accesses over a power of its age.

use super::Policy;

pub(crate) struct Hhdi {
    /// How much faster than in proportion to its age a record cools.
    alpha: f32,
}

impl Default for Hhdi {
    fn default() -> Self {
        Self { alpha: 1.2 }
    }
}

impl Policy for Hhdi {
    fn first_weight(&self) -> f32 {
        1.0
    }

    fn next_weight(&self, count: f32, _gap: u64) -> f32 {
        count + 1.0
    }

    fn heat(&self, count: f32, age: u64) -> f32 {
        count / ((age + 1) as f32).powf(self.alpha)
    }
}
