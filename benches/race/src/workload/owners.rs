//! Rows that belong together, such as one user's messages.

use anyhow::Result;
use rand::{Rng, RngExt};

use super::{Client, Popularity};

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

    /// Each call of the result picks an owner: 80% get a row, 15% put one, and 5% scan them all.
    pub fn social(self, popularity: Popularity) -> Result<impl Fn(&mut Client<'_>) -> Result<()>> {
        let pick = popularity.picker(self.count)?;
        Ok(move |client: &mut Client<'_>| {
            let owner = pick(client);
            let id = self.any_row_of(owner, &mut client.random);
            match client.random.random_range(0..100) {
                ..80 => client.get(id),
                80..95 => client.update(id),
                _ => client.scan_all(self.rows_of(owner)),
            }
        })
    }

    /// The owner of a row, and the row's number among that owner's.
    pub fn split(self, id: u32) -> (u32, u32) {
        (id % self.count, id / self.count)
    }
}
