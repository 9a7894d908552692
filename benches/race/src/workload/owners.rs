//! Rows that belong together, such as one user's messages.

use rand::{Rng, RngExt};

const ROWS_AN_OWNER: u32 = 50;

/// Consecutive ids go to the owners in turn, so one owner's rows are written far apart.
#[derive(Clone, Copy)]
pub struct Owners {
    pub count: u32,
}

impl Owners {
    pub fn of(rows: u32) -> Self {
        Self { count: rows / ROWS_AN_OWNER }
    }

    /// Their ids, in key order.
    pub fn rows_of(self, owner: u32) -> impl Iterator<Item = u32> {
        (0..ROWS_AN_OWNER).map(move |row| row * self.count + owner)
    }

    pub fn any_row_of(self, owner: u32, random: &mut impl Rng) -> u32 {
        random.random_range(0..ROWS_AN_OWNER) * self.count + owner
    }

    /// The owner of a row, and the row's number among that owner's.
    pub fn split(self, id: u32) -> (u32, u32) {
        (id % self.count, id / self.count)
    }
}
