//! Which record each operation of a job goes to.

use std::fmt;
use std::str::FromStr;

use anyhow::Result;
use rand::RngExt;
use rand_distr::Zipf;

use super::job::Job;
use crate::datagen::{Distribution, Random, Sampler};
use crate::units::{parse_percent, parse_size};

/// YCSB's exponent.
const LATEST_THETA: f64 = 0.99;

/// A value of `random_distribution`.
#[derive(Clone)]
pub(crate) enum RandomDistribution {
    /// Popularity has nothing to do with a record's number.
    Scattered(Distribution),
    /// A hotspot of so many records, however many there are in all.
    HotspotAbs { access_percent: f64, hot: u64 },
    /// Stretches of the records, from the first.
    Zoned(Vec<Zone>),
    /// The newest records are the most popular.
    Latest,
}

#[derive(Clone, Copy)]
pub(crate) struct Zone {
    access_percent: f64,
    record_percent: f64,
}

impl FromStr for RandomDistribution {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.to_ascii_lowercase();
        match text.split_once(':').unwrap_or((&text, "")) {
            ("latest", "") => Ok(Self::Latest),
            ("zoned", zones) => parse_zones(zones).map(Self::Zoned),
            ("hotspot_abs", hotspot) => parse_hotspot_abs(hotspot),
            ("random" | "uniform" | "zipf" | "hotspot", _) => text.parse().map(Self::Scattered),
            _ => Err("expected random, zipf:THETA, zoned:ZONES, hotspot:95/5, \
                      hotspot_abs:95/COUNT or latest"
                .into()),
        }
    }
}

fn parse_hotspot_abs(text: &str) -> Result<RandomDistribution, String> {
    const EXPECTED: &str = "hotspot_abs needs a percentage and a count, as in hotspot_abs:95/5000";
    let (accesses, hot) = text.split_once('/').ok_or(EXPECTED)?;
    let hot = parse_size(hot, 1..=u64::MAX).map_err(|_| EXPECTED)?;
    Ok(RandomDistribution::HotspotAbs { access_percent: parse_percent(accesses)?, hot })
}

/// As in fio, zones that leave a percentage out share what the others leave over.
fn parse_zones(text: &str) -> Result<Vec<Zone>, String> {
    let pairs: Option<Vec<_>> = text.split(':').map(|zone| zone.split_once('/')).collect();
    let pairs = pairs.ok_or("zoned needs pairs of percentages, as in zoned:60/10:40/90")?;
    let (accesses, records): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    let zones = whole(&accesses, "accesses")?.into_iter().zip(whole(&records, "sizes")?);
    Ok(zones
        .map(|(access_percent, record_percent)| Zone { access_percent, record_percent })
        .collect())
}

fn whole(texts: &[&str], what: &str) -> Result<Vec<f64>, String> {
    let parse = |text: &&str| (!text.is_empty()).then(|| parse_percent(text)).transpose();
    let shares = texts.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
    let left = 100.0 - shares.iter().flatten().sum::<f64>();
    let blanks = shares.iter().filter(|share| share.is_none()).count();
    if left < -1e-6 || (blanks == 0 && left > 1e-6) {
        return Err(format!("the zones' {what} must add up to 100"));
    }
    Ok(shares.iter().map(|share| share.unwrap_or(left.max(0.0) / blanks as f64)).collect())
}

impl fmt::Display for RandomDistribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scattered(distribution) => distribution.fmt(f),
            Self::HotspotAbs { access_percent, hot } => {
                write!(f, "hotspot_abs:{access_percent}/{hot}")
            }
            Self::Latest => f.write_str("latest"),
            Self::Zoned(zones) => f.write_str("zoned").and_then(|()| {
                zones
                    .iter()
                    .try_for_each(|z| write!(f, ":{}/{}", z.access_percent, z.record_percent))
            }),
        }
    }
}

pub(super) struct Pattern {
    /// How many there are to pick from: records, or owners.
    choices: u64,
    /// The count of records, if it is their owners that are picked.
    owned: Option<u64>,
    order: Order,
}

enum Order {
    Sequential {
        picked: u64,
    },
    /// Every record once in each pass, as with fio's random map.
    Shuffled {
        picked: u64,
        key: u64,
    },
    Scattered(Sampler),
    Zoned(Vec<Zone>),
    Latest(Zipf<f64>),
}

impl Pattern {
    pub(super) fn new(job: &Job) -> Result<Self> {
        let owners = job.data.shape.owners.filter(|_| job.options.kv.pick_owners);
        let (fio, records) = (&job.options.fio, owners.unwrap_or(job.data.count));
        let order = match &fio.random_distribution {
            _ if !fio.rw.is_random => Order::Sequential { picked: 0 },
            RandomDistribution::Scattered(Distribution::Uniform) if !fio.norandommap => {
                Order::Shuffled { picked: 0, key: 0 }
            }
            RandomDistribution::Scattered(shape) => {
                Order::Scattered(Sampler::new(*shape, records)?)
            }
            &RandomDistribution::HotspotAbs { access_percent, hot } => {
                Order::Scattered(Sampler::hotspot(access_percent, hot, records))
            }
            RandomDistribution::Zoned(zones) => Order::Zoned(zones.clone()),
            RandomDistribution::Latest => Order::Latest(Zipf::new(records as f64, LATEST_THETA)?),
        };
        Ok(Self { choices: records, owned: owners.map(|_| job.data.count), order })
    }

    /// `inserted` records have been added after the job's own.
    pub(super) fn pick(&mut self, inserted: u64, random: &mut Random) -> u64 {
        let Some(records) = self.owned else { return self.choose(inserted, random) };
        let (owner, owners) = (self.choose(0, random), self.choices);
        owner + owners * random.random_range(0..(records + inserted - owner).div_ceil(owners))
    }

    fn choose(&mut self, inserted: u64, random: &mut Random) -> u64 {
        let records = self.choices;
        match &mut self.order {
            Order::Sequential { picked } => advance(picked, records),
            Order::Shuffled { picked, key } => {
                if *picked == 0 {
                    *key = random.random();
                }
                shuffle(advance(picked, records), records, *key)
            }
            Order::Scattered(sampler) => sampler.pick(random),
            Order::Zoned(zones) => pick_in_zones(zones, records, random),
            Order::Latest(ages) => (records + inserted).saturating_sub(random.sample(*ages) as u64),
        }
    }
}

fn advance(picked: &mut u64, records: u64) -> u64 {
    std::mem::replace(picked, (*picked + 1) % records)
}

/// Permutes the numbers below a power of two, repeating until the result is below `records`.
fn shuffle(mut id: u64, records: u64, key: u64) -> u64 {
    let bits = records.next_power_of_two().ilog2().max(2);
    loop {
        for round in 0..3 {
            id = id.wrapping_add(key >> (16 * round)).wrapping_mul(0x9e37_79b1) % (1 << bits);
            id ^= id >> (bits / 2);
        }
        if id < records {
            return id;
        }
    }
}

fn pick_in_zones(zones: &[Zone], records: u64, random: &mut Random) -> u64 {
    let (mut draw, mut percentile) = (100.0 * random.random::<f64>(), 0.0);
    for zone in zones {
        if draw < zone.access_percent {
            percentile += zone.record_percent * random.random::<f64>();
            break;
        }
        draw -= zone.access_percent;
        percentile += zone.record_percent;
    }
    ((records as f64 * percentile / 100.0) as u64).min(records - 1)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn a_shuffle_visits_every_record_once() {
        for records in [1, 2, 3, 64, 1000] {
            let mut ids: Vec<_> = (0..records).map(|id| shuffle(id, records, !records)).collect();
            assert!(records < 64 || !ids.is_sorted());
            ids.sort_unstable();
            assert!(ids.into_iter().eq(0..records));
        }
    }

    #[test]
    fn zones_get_their_shares() {
        let (zones, mut random) =
            (parse_zones("50/5:30/15:20/").unwrap(), Random::seed_from_u64(1));
        let ids: Vec<_> = (0..20_000).map(|_| pick_in_zones(&zones, 100, &mut random)).collect();
        for (zone, share) in [(0..5, 10_000), (5..20, 6000), (20..100, 4000)] {
            assert!(ids.iter().filter(|&id| zone.contains(id)).count().abs_diff(share) < 300);
        }
    }
}
