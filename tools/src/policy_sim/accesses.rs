//! A sequence of accesses, held in memory at four bytes each, from a trace or from a generator.
//!
//! It is read once and used often: a percentage of the keys needs their number, `opt` needs the
//! future, and a backward classification starts at the end.

use std::collections::HashMap;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use xxhash_rust::xxh3::xxh3_64;

use crate::datagen::{AccessPattern, NO_MEMORY};
use crate::report::Section;
use crate::terminal::exit::Failure;
use crate::terminal::progress;
use crate::trace::{RangeOptions, RequestKind, TraceOptions, Warmup};
use crate::units::HumanCount;

const DEFAULT_KEYS: u32 = 10_000;
const DEFAULT_REQUESTS: usize = 1_000_000;

pub(crate) struct Accesses {
    /// Where they came from.
    origin: String,
    /// The id of each access's key, or of the first key of its range.
    pub(crate) ids: Vec<u32>,
    ranges: Option<Ranges>,
    warmup: Warmup,
    /// Every id is below this.
    pub(crate) id_limit: usize,
    /// The number of distinct keys.
    pub(crate) keys: usize,
}

struct Ranges {
    /// The id after each access's last.
    ends: Vec<u32>,
    /// A miss reads the whole of each aligned group of so many records that it touches.
    neighbours: u32,
}

/// What became of the requests after the warm-up.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub(super) requests: u64,
    pub(super) hits: u64,
    pub(super) promotions: u64,
}

#[derive(clap::Args)]
pub(crate) struct SourceOptions {
    #[command(flatten)]
    pub(crate) trace: TraceOptions,
    /// Stop after this many requests [default: all of a file, 1000000 of a generator]
    #[arg(long, alias = "limit", value_name = "COUNT")]
    #[arg(value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..))]
    pub(crate) requests: Option<usize>,
    /// The keys that a generator draws from [default: 10000]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..=100_000_000))]
    pub(crate) keys: Option<u32>,
    /// The seed of everything random
    #[arg(long = "randseed", value_name = "NUMBER", default_value_t = 1)]
    pub(crate) seed: u64,
}

impl SourceOptions {
    /// `on_new_key` gets each key of a file in order of id. A generator's keys are their ids.
    pub(crate) fn load(&self, on_new_key: impl FnMut(&[u8])) -> Result<Accesses> {
        match self.generator() {
            Some(generator) => Accesses::generate(
                generator.map_err(Failure::Usage)?,
                self.keys.unwrap_or(DEFAULT_KEYS),
                self.requests.unwrap_or(DEFAULT_REQUESTS),
                self.seed,
            ),
            None => self.read(on_new_key),
        }
    }

    /// The same, but as ranges if `options` say so.
    pub(crate) fn load_ranges(&self, options: &RangeOptions, neighbours: u32) -> Result<Accesses> {
        if !options.ranges {
            return self.load(|_| ());
        }
        let message = "--ranges is for a file, not for a generator and its --keys";
        ensure!(self.generator().is_none() && self.keys.is_none(), Failure::Usage(message.into()));
        let limit = self.requests.map_or(u64::MAX, |limit| limit as u64);
        let trace = options.read(&self.trace, limit, neighbours)?;
        let (ids, ends) = trace.requests.iter().map(|it| (it.ids.start, it.ids.end)).unzip();
        Ok(Accesses {
            origin: trace.origin,
            ids,
            ranges: Some(Ranges { ends, neighbours }),
            warmup: Warmup::default(),
            id_limit: trace.records.count() as usize,
            keys: trace.requested as usize,
        })
    }

    /// A file wins over a generator of the same name.
    fn generator(&self) -> Option<Result<AccessPattern, String>> {
        self.trace
            .path
            .to_str()
            .filter(|_| !self.trace.path.exists())
            .and_then(AccessPattern::parse)
    }

    /// Numbers the keys by first appearance. A delete is no access.
    fn read(&self, mut on_new_key: impl FnMut(&[u8])) -> Result<Accesses> {
        let mut trace = self.trace.open()?;
        ensure!(self.keys.is_none(), Failure::Usage("--keys is for a generator".into()));
        let _spinner = progress::spinner("read the trace");
        // By hash, so that long keys cost no more memory than short ones.
        let (mut known, mut ids) = (HashMap::new(), Vec::new());
        while ids.len() < self.requests.unwrap_or(usize::MAX)
            && let Some(request) = trace.next_request()?
        {
            if request.operation == RequestKind::Delete {
                continue;
            }
            let unused = u32::try_from(known.len()).context("the trace has too many keys")?;
            let id = *known.entry(xxh3_64(request.key)).or_insert(unused);
            if id == unused {
                on_new_key(request.key);
            }
            ids.try_reserve(1).context(NO_MEMORY)?;
            ids.push(id);
        }
        ensure!(!ids.is_empty(), "{} holds no gets or puts", trace.name());
        let (origin, keys) = (trace.to_string(), known.len());
        Ok(Accesses { origin, ids, ranges: None, warmup: Warmup::default(), id_limit: keys, keys })
    }
}

impl Accesses {
    /// `keys` must not be zero.
    pub(crate) fn generate(
        generator: AccessPattern,
        keys: u32,
        requests: usize,
        seed: u64,
    ) -> Result<Self> {
        let _spinner = progress::spinner("generate");
        let ids = generator.generate(keys, requests, seed)?;
        let mut is_seen = vec![false; keys as usize];
        ids.iter().for_each(|&id| is_seen[id as usize] = true);
        Ok(Self {
            origin: format!("{generator}, generated"),
            ids,
            ranges: None,
            warmup: Warmup::default(),
            id_limit: is_seen.len(),
            keys: is_seen.iter().filter(|&&is_seen| is_seen).count(),
        })
    }

    pub(crate) fn with_warmup(self, warmup: Warmup) -> Result<Self> {
        warmup.check(self.ids.len() as u64).map(|()| Self { warmup, ..self })
    }

    /// The most records that could come to the fast tier.
    pub(super) fn reachable(&self) -> usize {
        if self.ranges.is_some() { self.id_limit } else { self.keys }
    }

    /// Runs the requests. `access` reads a record, and returns whether it was on the fast tier and
    /// how many records it promoted. A range hits only if all of it does.
    pub(super) fn play(&self, mut access: impl FnMut(u32) -> (bool, u64)) -> Counts {
        let mut counts = Counts::default();
        for (step, &first) in self.ids.iter().enumerate() {
            if step as u64 == self.warmup.requests {
                counts = Counts::default();
            }
            let mut read = |ids: Range<u32>| {
                ids.map(&mut access).fold(true, |all_hit, (is_hit, promotions)| {
                    counts.promotions += promotions;
                    all_hit && is_hit
                })
            };
            let (end, group) =
                self.ranges.as_ref().map_or((first + 1, 1), |it| (it.ends[step], it.neighbours));
            let is_hit = read(first..end);
            if !is_hit {
                read(first / group * group..first);
                read(end..end.next_multiple_of(group));
            }
            counts.requests += 1;
            counts.hits += u64::from(is_hit);
        }
        counts
    }

    pub(crate) fn requests(&self) -> HumanCount {
        HumanCount(self.ids.len() as u64)
    }

    /// Adds its rows to a report.
    pub(crate) fn describe(&self, section: Section) -> Section {
        let size = format!("{} to {} keys", self.requests(), HumanCount(self.keys as u64));
        let group = self.ranges.as_ref().map(|it| it.neighbours).filter(|&group| group > 1);
        section
            .row("trace", self.origin.clone())
            .row("requests", size)
            .rows(self.warmup.row())
            .rows(group.map(|it| ("neighbours", format!("a miss reads aligned groups of {it}"))))
    }
}
