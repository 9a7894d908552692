//! Synthetic access patterns.

use std::fmt;

use anyhow::{Context, Result};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::weighted::WeightedAliasIndex;

use super::{Distribution, Random, Sampler};

/// For `--help`.
pub(crate) const GENERATORS: &str = "\
Generators, in place of a file:
  zipf[:THETA]         popularity by a power law [default: 1]
  hotspot[:95/5]       95% of the requests on 5% of the keys
  moving[:95/5]        the same, with other keys hot in each quarter
  random               every key alike
  loop[:LENGTH]        all the keys in order, again and again; or sequences of LENGTH keys,
                       chosen by a power law
  palindrome[:LENGTH]  the same, with each sequence run forward and then back";

pub(crate) const NO_MEMORY: &str = "the requests do not fit in memory; --requests takes fewer";

/// The hot sets that `moving` has in turn.
const PHASES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum AccessPattern {
    Steady(Distribution),
    Moving(Distribution),
    Sequences { length: Option<u32>, and_back: bool },
}

impl AccessPattern {
    /// `None` if the text does not begin with a generator's name.
    pub(crate) fn parse(text: &str) -> Option<Result<Self, String>> {
        let (name, setting) = text.split_once(':').map_or((text, None), |(a, b)| (a, Some(b)));
        let hotspot = || format!("hotspot:{}", setting.unwrap_or("95/5")).parse();
        Some(match name {
            "zipf" => format!("zipf:{}", setting.unwrap_or("1")).parse().map(Self::Steady),
            "random" | "uniform" => text.parse().map(Self::Steady),
            "hotspot" => hotspot().map(Self::Steady),
            "moving" => hotspot().map(Self::Moving),
            "loop" | "palindrome" => match setting.map(str::parse).transpose() {
                Ok(Some(0)) | Err(_) => Err(format!("{name} takes a length, as in {name}:50")),
                Ok(length) => Ok(Self::Sequences { length, and_back: name == "palindrome" }),
            },
            _ => return None,
        })
    }

    /// The key of each request, as an id below `keys`, which must not be zero.
    pub(crate) fn generate(self, keys: u32, requests: usize, seed: u64) -> Result<Vec<u32>> {
        let random = &mut Random::seed_from_u64(seed);
        let mut ids = Vec::new();
        ids.try_reserve_exact(requests).context(NO_MEMORY)?;
        match self {
            Self::Steady(Distribution::Zipf { theta }) => {
                let popularity = power_law(keys, theta, random)?;
                ids.extend((0..requests).map(|_| random.sample(&popularity) as u32));
            }
            Self::Steady(distribution) => {
                let sampler = Sampler::new(distribution, keys.into())?;
                ids.extend((0..requests).map(|_| sampler.pick(random) as u32));
            }
            Self::Moving(distribution) => {
                let sampler = Sampler::new(distribution, keys.into())?;
                let moves = (0..requests).map(|time| (time * PHASES / requests) as u64);
                ids.extend(moves.map(|moves| sampler.pick_after(moves, random) as u32));
            }
            Self::Sequences { length, and_back } => {
                let length = length.unwrap_or(keys);
                let popularity = power_law(keys.div_ceil(length), 1.0, random)?;
                while ids.len() < requests {
                    let start = random.sample(&popularity) as u32 * length;
                    let sequence = start..start.saturating_add(length).min(keys);
                    let back = sequence.clone().rev().skip(1).take_while(|_| and_back);
                    ids.extend(sequence.chain(back).take(requests - ids.len()));
                }
            }
        }
        Ok(ids)
    }
}

/// An alias table, since a draw from it takes constant time and a log may have a billion.
fn power_law(count: u32, theta: f64, random: &mut Random) -> Result<WeightedAliasIndex<f64>> {
    let mut weights: Vec<_> = (1..=count).map(|rank| f64::from(rank).powf(-theta)).collect();
    // Ties are broken by id, which must therefore say nothing about popularity.
    weights.shuffle(random);
    Ok(WeightedAliasIndex::new(weights)?)
}

impl fmt::Display for AccessPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Steady(distribution) => write!(f, "{distribution}"),
            Self::Moving(distribution) => write!(f, "moving {distribution}"),
            Self::Sequences { length, and_back } => {
                f.write_str(if and_back { "palindrome" } else { "loop" })?;
                length.map_or(Ok(()), |length| write!(f, ":{length}"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn ids(text: &str, keys: u32, requests: usize) -> Vec<u32> {
        AccessPattern::parse(text).unwrap().unwrap().generate(keys, requests, 1).unwrap()
    }

    #[test]
    fn sequences_recur_in_order_or_there_and_back() {
        assert_eq!(ids("loop", 3, 7), [0, 1, 2, 0, 1, 2, 0]);
        assert_eq!(ids("palindrome", 3, 7), [0, 1, 2, 1, 0, 0, 1]);
        assert!(
            ids("loop:2", 10, 100).chunks(2).all(|two| two[0] % 2 == 0 && two[1] == two[0] + 1)
        );
    }

    #[test]
    fn zipf_gives_the_first_rank_its_share() {
        let mut counts = [0; 1000];
        ids("zipf", 1000, 100_000).into_iter().for_each(|id| counts[id as usize] += 1);
        // One over the thousandth harmonic number is 13.4%.
        assert!((13_000..13_800).contains(counts.iter().max().unwrap()));
    }

    #[test]
    fn a_moving_hot_set_has_other_keys_in_each_quarter() {
        let ids = ids("moving:100/5", 100, 4000);
        assert!(ids.chunks(1000).all(|quarter| BTreeSet::from_iter(quarter).len() == 5));
        assert_eq!(BTreeSet::from_iter(ids).len(), 20);
    }
}
