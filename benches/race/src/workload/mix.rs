//! Which records are asked for, and what is done to them.

use anyhow::Result;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand_distr::Zipf;

use super::Client;

const ZIPF_EXPONENT: f64 = 0.99;
const LONGEST_SCAN: usize = 100;
/// A prime above any count of records. Multiplying by it parts popularity from the order of loading.
const SCATTER: u64 = 2_654_435_761;

#[derive(Clone, Copy, PartialEq)]
pub enum Popularity {
    Uniform,
    Zipf,
    /// Zipf, with the newest record the most popular.
    Latest,
    /// So many of the operations go to this share of the records.
    Hotspot {
        operations: f64,
        records: f64,
    },
    /// Keys that were never written.
    Absent,
}

/// Shares of the operations. The rest are gets.
#[derive(Clone, Copy)]
pub struct Mix {
    pub popularity: Popularity,
    pub updates: f64,
    pub inserts: f64,
    pub scans: f64,
    pub read_modify_writes: f64,
}

impl Popularity {
    pub const HOT_SHARE: f64 = 0.05;
    pub const NINETY_FIVE_ON_FIVE: Self =
        Self::Hotspot { operations: 0.95, records: Self::HOT_SHARE };

    pub const fn reads(self) -> Mix {
        Mix { popularity: self, updates: 0.0, inserts: 0.0, scans: 0.0, read_modify_writes: 0.0 }
    }

    pub const fn with_updates(self, updates: f64) -> Mix {
        Mix { updates, ..self.reads() }
    }

    /// A source of ids, for a store that was loaded with `records`.
    pub fn picker(self, records: u32) -> Result<impl Fn(&mut Client<'_>) -> u32> {
        let zipf = Zipf::new(f64::from(records), ZIPF_EXPONENT)?;
        let zipf_rank = move |random: &mut Random| random.sample(zipf) as u32 - 1;
        let scattered = move |rank: u32| (u64::from(rank) * SCATTER % u64::from(records)) as u32;
        Ok(move |client: &mut Client<'_>| {
            let (newest, random) = (client.newest(), &mut client.random);
            match self {
                Self::Uniform => random.random_range(0..records),
                Self::Zipf => scattered(zipf_rank(random)),
                Self::Latest => newest - zipf_rank(random),
                Self::Hotspot { operations, records: share } => {
                    let hot = (f64::from(records) * share) as u32;
                    let ranks = if random.random_bool(operations) { 0..hot } else { hot..records };
                    scattered(random.random_range(ranks))
                }
                Self::Absent => random.random_range(u32::MAX / 2..u32::MAX),
            }
        })
    }
}

impl Mix {
    /// Each call of the result does one operation.
    pub fn operation(self, records: u32) -> Result<impl Fn(&mut Client<'_>) -> Result<()>> {
        let pick = self.popularity.picker(records)?;
        Ok(move |client: &mut Client<'_>| {
            let (id, mut draw) = (pick(client), client.random.random::<f64>());
            let mut falls_in = |share: f64| {
                draw -= share;
                draw < 0.0
            };
            if falls_in(self.updates) {
                client.update(id)
            } else if falls_in(self.inserts) {
                client.insert()
            } else if falls_in(self.scans) {
                let count = client.random.random_range(1..=LONGEST_SCAN);
                client.scan(id, count)
            } else if falls_in(self.read_modify_writes) {
                client.get(id).and_then(|()| client.update(id))
            } else {
                client.get(id)
            }
        })
    }
}
