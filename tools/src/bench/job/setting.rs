//! One `option=value`, checked where it was written so that a mistake can name its place.

use std::error::Error;
use std::sync::LazyLock;

use clap::error::ContextKind;
use clap::{Arg, Command, CommandFactory, Parser};

use super::JobOptions;

/// fio options that are common in job files, and that change nothing here.
pub(super) const WITHOUT_EFFECT: [&str; 15] = [
    "description",
    "disk_util",
    "fadvise_hint",
    "fallocate",
    "gtod_reduce",
    "invalidate",
    "iodepth_batch",
    "iodepth_batch_complete",
    "iodepth_batch_complete_min",
    "iodepth_batch_submit",
    "random_generator",
    "randrepeat",
    "refill_buffers",
    "thread",
    "unlink",
];

/// Two ways to say one thing, of which the later counts.
const RIVALS: [[&str; 2]; 3] =
    [["size", "records"], ["bs", "bsrange"], ["rwmixread", "rwmixwrite"]];

pub(super) static TABLE: LazyLock<Command> = LazyLock::new(JobOptions::command);

#[derive(Clone)]
pub(crate) struct Setting {
    /// The option's main name, whichever was written.
    pub(crate) name: &'static str,
    pub(crate) value: String,
}

impl Setting {
    pub(super) fn new(written: &str, value: Option<&str>) -> Result<Self, String> {
        let name = written.to_ascii_lowercase().replace('-', "_");
        if let Some(name) = WITHOUT_EFFECT.into_iter().find(|&known| known == name) {
            return Ok(Self { name, value: value.unwrap_or("1").into() });
        }
        let arg = TABLE.get_arguments().find(|arg| names(arg).any(|known| known == name));
        let Some((arg, name)) = arg.and_then(|arg| Some((arg, arg.get_long()?))) else {
            return Err(format!("unknown option {written}; the nearest is {}", nearest(&name)));
        };
        let is_switch = arg.get_num_args().is_some_and(|values| values.min_values() == 0);
        let value = value.or(is_switch.then_some("1")).filter(|value| !value.is_empty());
        let setting = Self { name, value: value.ok_or(format!("{name} needs a value"))?.into() };
        match JobOptions::try_parse_from([setting.as_flag()]) {
            Ok(_) => Ok(setting),
            Err(error) => Err(format!("{name}={}: {}", setting.value, problem(&error))),
        }
    }

    pub(super) fn as_flag(&self) -> String {
        format!("--{}={}", self.name, self.value)
    }

    pub(super) fn has_effect(&self) -> bool {
        !WITHOUT_EFFECT.contains(&self.name)
    }

    pub(super) fn replaces(&self, earlier: &Self) -> bool {
        let has_both = |pair: &[&str; 2]| pair.contains(&self.name) && pair.contains(&earlier.name);
        self.name == earlier.name || RIVALS.iter().any(has_both)
    }
}

fn names(arg: &Arg) -> impl Iterator<Item = &str> {
    arg.get_long().into_iter().chain(arg.get_all_aliases().unwrap_or_default())
}

fn nearest(name: &str) -> &'static str {
    // No option is longer, and the comparison is quadratic.
    let name: String = name.chars().take(32).collect();
    let likeness = |known: &str| strsim::jaro_winkler(known, &name);
    let known = TABLE.get_arguments().flat_map(names).chain(WITHOUT_EFFECT);
    known.max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or_default()
}

fn problem(error: &clap::Error) -> String {
    match (error.source(), error.get(ContextKind::ValidValue)) {
        (Some(cause), _) => cause.to_string(),
        (None, Some(choices)) => format!("expected one of {choices}"),
        (None, None) => error.kind().to_string(),
    }
}
