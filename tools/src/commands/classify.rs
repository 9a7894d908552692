//! `thermocline classify`

use std::collections::HashMap;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use serde_json::{Value, json};
use thermocline::internals::access_log;
use thermocline::internals::classify::Settings;

use super::OutputFormat;
use super::encoding::Encoding;
use super::store::{MemoryArgs, StoreArgs};
use crate::datagen::GENERATORS;
use crate::policy_sim::SourceOptions;
use crate::policy_sim::classification::{self, ALPHA, Algorithm, ClassifierRun, SLICE};
use crate::report::Section;
use crate::terminal::console;
use crate::terminal::exit::Failure;
use crate::units::{CountOrPercent, HumanCount, human_duration, parse_share};

/// A key counts once in a slice, so a trace in only a few slices could not be ranked.
const FEWEST_SLICES: usize = 100;

/// Find the hottest keys of a store's access log, or of a trace
#[derive(clap::Args)]
#[command(mut_arg("path", |path| path.value_name("LOG").help(
    "The directory of a store that has run with the siberia policy, a trace, or a generator"
)))]
#[command(after_help = format!("\
Examples:
  thermocline classify data --top 100
  thermocline classify requests.txt.xz --top 10% --sample-rate 10%
  thermocline classify zipf --top 10% --requests 100000000 --algorithm forward,backward-parallel

{GENERATORS}"))]
pub(crate) struct Classify {
    #[command(flatten)]
    source: SourceOptions,
    /// How many keys are hot: a count, or a percentage of the log's distinct keys
    #[arg(long, value_name = "K", default_value = "10%")]
    top: CountOrPercent,
    /// One prints the hot keys; several, with commas between, are compared
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "backward-parallel")]
    algorithm: Vec<Algorithm>,
    /// The share of the accesses to use
    #[arg(long, alias = "sample", value_name = "SHARE", default_value = "100%")]
    #[arg(value_parser = parse_share)]
    sample_rate: f64,
    /// The accesses in a slice of a trace, before sampling [default: a hundredth of it, 10000 at
    /// most]
    #[arg(long, value_name = "COUNT")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    slice: Option<usize>,
    /// The weight of the latest slice
    #[arg(long, value_name = "NUMBER", default_value_t = ALPHA, value_parser = parse_alpha)]
    alpha: f64,
    /// For the parallel algorithms [default: one a core]
    #[arg(long, alias = "numjobs", value_name = "COUNT")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=256))]
    threads: Option<usize>,
    /// How to print the result
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t = OutputFormat::Normal)]
    output_format: OutputFormat,
    /// Print the keys in hexadecimal
    #[arg(long)]
    hex: bool,
    #[command(flatten)]
    memory: MemoryArgs,
}

fn parse_alpha(text: &str) -> Result<f64, &'static str> {
    let alpha = text.parse().ok().filter(|&alpha| 0.0 < alpha && alpha < 1.0);
    alpha.ok_or("expected a number between 0 and 1")
}

impl Classify {
    pub(super) fn run(self) -> Result<()> {
        if self.source.trace.path.is_dir() { self.run_on_store() } else { self.run_on_trace() }
    }

    fn run_on_trace(&self) -> Result<()> {
        let mut names = Vec::new();
        let accesses = self.source.load(|key| names.push(self.spell(key)))?;
        let slice = self.slice.unwrap_or((accesses.ids.len() / FEWEST_SLICES).clamp(1, SLICE));
        let log: Vec<_> = accesses.ids.chunks(slice).collect();
        self.classify(accesses.describe(Section::new("classify")), &log, accesses.keys, &names)
    }

    fn run_on_store(&self) -> Result<()> {
        let SourceOptions { trace, requests, keys, .. } = &self.source;
        let message = "--slice, --requests and --keys do not apply to a store's log";
        ensure!(
            self.slice.or(*requests).is_none() && keys.is_none(),
            Failure::Usage(message.into())
        );
        let store =
            StoreArgs { directory: trace.path.clone(), memory: self.memory, take_over: false };
        let log = access_log(&store.open_to_read()?);

        let (mut ids, mut names) = (HashMap::new(), Vec::new());
        let mut id_of = |hash: &u64| {
            *ids.entry(*hash).or_insert_with(|| {
                let key = log.keys.get(hash);
                names.push(key.map_or_else(|| format!("\\#{hash:016x}"), |key| self.spell(key)));
                names.len() as u32 - 1
            })
        };
        let slices: Vec<Vec<_>> =
            log.slices.iter().map(|slice| slice.iter().map(&mut id_of).collect()).collect();
        let store = trace.path.display();
        ensure!(!names.is_empty(), "{store} has no access log: only the siberia policy keeps one");
        let setup = Section::new("classify").row("store", store.to_string());
        let slices: Vec<_> = slices.iter().map(Vec::as_slice).collect();
        self.classify(setup, &slices, names.len(), &names)
    }

    /// `names` are by id. Without them, a key is its id.
    fn classify(
        &self,
        setup: Section,
        log: &[&[u32]],
        keys: usize,
        names: &[String],
    ) -> Result<()> {
        let threads = self.threads.unwrap_or_else(classification::cores);
        let settings = Settings { top: self.top.of(keys), alpha: self.alpha, threads };
        let sampled = (self.sample_rate < 1.0)
            .then(|| classification::sample(log, self.sample_rate, self.source.seed))
            .transpose()?;
        let run = |algorithm: &Algorithm| match &sampled {
            Some(sampled) => algorithm.run(sampled, settings),
            None => algorithm.run(log, settings),
        };
        let runs: Vec<_> = self.algorithm.iter().map(run).collect();
        if runs.first().is_some_and(ClassifierRun::is_all_tied) {
            console::note("these keys all tie, and others may too; shorter slices tell them apart");
        }

        let name = |id: u32| names.get(id as usize).cloned().unwrap_or_else(|| id.to_string());
        let count = |count: usize| HumanCount(count as u64);
        console::print(match (self.output_format, &runs[..]) {
            (OutputFormat::Json, _) => {
                let field = if self.hex { "key_hex" } else { "key" };
                format!(
                    "{:#}\n",
                    runs.iter().map(|run| to_json(run, field, name)).collect::<Value>()
                )
            }
            (OutputFormat::Normal, [ClassifierRun { algorithm, time, found }]) => {
                console::note(format_args!(
                    "{algorithm} took {}, read {} of {} slices, and held {} entries",
                    human_duration(*time),
                    count(found.slices_read),
                    count(log.len()),
                    count(found.peak_entries),
                ));
                let line = |&(id, estimate): &(u32, f64)| format!("{}\t{estimate:.6e}\n", name(id));
                found.hot.iter().map(line).collect()
            }
            (OutputFormat::Normal, _) => {
                let setup = setup
                    .row("slices", count(log.len()).to_string())
                    .row("top", format!("{} of {} keys", count(settings.top), count(keys)))
                    .row("threads", threads.to_string());
                format!("{setup}\n{}", classification::compare(&runs))
            }
        })
    }

    fn spell(&self, key: &[u8]) -> String {
        Encoding { hex: self.hex }.field(key)
    }
}

fn to_json(run: &ClassifierRun, field: &str, name: impl Fn(u32) -> String) -> Value {
    let record = |&(id, estimate): &(u32, f64)| json!({ field: name(id), "estimate": estimate });
    json!({
        "algorithm": run.algorithm,
        "seconds": run.time.as_secs_f64(),
        "slices_read": run.found.slices_read,
        "peak_entries": run.found.peak_entries,
        "hot": run.found.hot.iter().map(record).collect::<Value>(),
    })
}
