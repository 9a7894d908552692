//! How popular each record is.

use std::fmt;
use std::str::FromStr;

use anyhow::Result;
use rand::RngExt;
use rand_distr::Zipf;

use super::Random;
use crate::units::parse_percent;

/// A prime above any count of records, so that multiplying by it permutes their ids.
const SCATTER: u128 = 11_400_714_819_323_198_549;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Distribution {
    Uniform,
    Zipf { theta: f64 },
    Hotspot { access_percent: f64, record_percent: f64 },
}

impl FromStr for Distribution {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':').unwrap_or((text, "")) {
            ("random" | "uniform", "") => Ok(Self::Uniform),
            ("zipf", theta) => match theta.parse() {
                Ok(theta) if (0.0..=100.0).contains(&theta) => Ok(Self::Zipf { theta }),
                _ => Err("zipf needs an exponent from 0 to 100, as in zipf:0.99".into()),
            },
            ("hotspot", shares) => {
                let (accesses, records) = shares
                    .split_once('/')
                    .ok_or("hotspot needs two percentages, as in hotspot:95/5")?;
                Ok(Self::Hotspot {
                    access_percent: parse_percent(accesses)?,
                    record_percent: parse_percent(records)?,
                })
            }
            _ => Err("expected random, zipf:THETA or hotspot:PERCENT/PERCENT".into()),
        }
    }
}

impl fmt::Display for Distribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uniform => write!(f, "random"),
            Self::Zipf { theta } => write!(f, "zipf:{theta}"),
            Self::Hotspot { access_percent, record_percent } => {
                write!(f, "hotspot:{access_percent}/{record_percent}")
            }
        }
    }
}

/// Draws record ids.
pub(crate) struct Sampler {
    records: u64,
    ranks: Ranks,
}

enum Ranks {
    Uniform,
    Zipf(Zipf<f64>),
    Hotspot { hot: u64, chance: f64 },
}

impl Sampler {
    /// `records` must not be zero.
    pub(crate) fn new(distribution: Distribution, records: u64) -> Result<Self> {
        let ranks = match distribution {
            Distribution::Uniform => Ranks::Uniform,
            Distribution::Zipf { theta } => Ranks::Zipf(Zipf::new(records as f64, theta)?),
            Distribution::Hotspot { access_percent, record_percent } => {
                let hot = (records as f64 * record_percent / 100.0) as u64;
                return Ok(Self::hotspot(access_percent, hot.max(1), records));
            }
        };
        Ok(Self { records, ranks })
    }

    /// `access_percent` of the picks go to `hot` of the records. Neither count may be zero.
    pub(crate) fn hotspot(access_percent: f64, hot: u64, records: u64) -> Self {
        let chance = access_percent / 100.0;
        let ranks = if hot < records { Ranks::Hotspot { hot, chance } } else { Ranks::Uniform };
        Self { records, ranks }
    }

    pub(crate) fn pick(&self, random: &mut Random) -> u64 {
        self.pick_after(0, random)
    }

    /// Picks as if a hotspot had moved on to other records so many times.
    pub(crate) fn pick_after(&self, moves: u64, random: &mut Random) -> u64 {
        let rank = match self.ranks {
            Ranks::Uniform => random.random_range(0..self.records),
            Ranks::Zipf(zipf) => random.sample(zipf) as u64 - 1,
            Ranks::Hotspot { hot, chance } => {
                let ranks = if random.random_bool(chance) { 0..hot } else { hot..self.records };
                random.random_range(ranks) + moves * hot
            }
        };
        // Records are loaded in order of id, and age must say nothing about popularity.
        (u128::from(rank + 1) * SCATTER % u128::from(self.records)) as u64
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// How often each of 1,000 records is picked in 100,000 draws.
    fn counts(distribution: &str) -> Vec<u32> {
        let sampler = Sampler::new(distribution.parse().unwrap(), 1000).unwrap();
        let mut random = Random::seed_from_u64(1);
        let mut counts = vec![0; 1000];
        (0..100_000).for_each(|_| counts[sampler.pick(&mut random) as usize] += 1);
        counts
    }

    #[test]
    fn uniform_reaches_every_record() {
        assert!(counts("random").iter().all(|count| (50..150).contains(count)));
    }

    #[test]
    fn zipf_gives_the_first_rank_its_share() {
        // One over the thousandth harmonic number is 13.4%.
        assert!((13_000..13_800).contains(counts("zipf:1").iter().max().unwrap()));
    }

    #[test]
    fn a_hotspot_has_its_shares_and_is_spread_over_old_and_new_records() {
        let counts = counts("hotspot:95/5");
        let hot: Vec<usize> = (0..1000).filter(|&id| counts[id] > 100).collect();
        assert_eq!(hot.len(), 50);
        assert!((94_500..95_500).contains(&hot.iter().map(|&id| counts[id]).sum::<u32>()));
        assert!((20..=30).contains(&hot.iter().filter(|&&id| id < 500).count()));
    }
}
