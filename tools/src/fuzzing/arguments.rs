//! Arguments, and the values in them that have a syntax of their own.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use clap::{CommandFactory, Parser};
use thermocline::internals::Simulator;
use thermocline::mutation::Case;

use crate::commands::Cli;
use crate::datagen::AccessPattern;
use crate::policy::{PolicyChoice, PolicyKind};
use crate::units::{CountOrPercent, parse_percent, parse_share, parse_size};

fn each_spelling(seeds: &[&str], read: fn(&str) -> bool) -> Vec<Case> {
    let read = move |bytes: &[u8]| str::from_utf8(bytes).is_ok_and(read);
    seeds.iter().map(|seed| Case::new(seed.as_bytes(), read)).collect()
}

pub(super) fn quantities() -> Vec<Case> {
    each_spelling(&["4k", "1.5 MiB", "1e3", "0.5%", "5000"], |text| {
        let accepted = [
            parse_size(text, 1..=1 << 40).map(|size| assert!((1..=1 << 40).contains(&size))),
            parse_percent(text).map(|percent| assert!((0.0..=100.0).contains(&percent))),
            parse_share(text).map(|share| assert!(share > 0.0 && share <= 1.0)),
            text.parse::<CountOrPercent>().map(|portion| assert!(portion.of(1000) > 0)),
        ];
        accepted.iter().any(Result::is_ok)
    })
}

/// One that the engine accepts can be run.
pub(super) fn policies() -> Vec<Case> {
    let seeds = [
        "adaptive",
        "hhdi:alpha=2:storage=50%:heat=0.75",
        "ltu:beta=alpha:alpha=0.5",
        "ltu:alpha=0.1:beta=2:evict=5%",
        "siberia:alpha=0.05:sample=50%:slice=9",
        "lru-2:evict=3",
    ];
    each_spelling(&seeds, |text| {
        let Ok(choice) = text.parse::<PolicyChoice>() else { return false };
        let PolicyKind::Engine(policy) = choice.kind(10) else { return true };
        let Ok(mut simulator) = Simulator::new(policy, 10, 0.2) else { return false };
        (0..100).for_each(|number| _ = simulator.access(number * number % 31));
        true
    })
}

pub(super) fn generators() -> Vec<Case> {
    const KEYS: u32 = 50;
    let seeds = ["zipf:0.99", "hotspot:95/5", "moving:80/20", "random", "loop:7", "palindrome"];
    each_spelling(&seeds, |text| {
        let Some(Ok(pattern)) = AccessPattern::parse(text) else { return false };
        let ids = pattern.generate(KEYS, 100, 1);
        ids.inspect(|ids| assert!(ids.len() == 100 && ids.iter().all(|&id| id < KEYS))).is_ok()
    })
}

/// The examples in each subcommand's help.
pub(super) fn command_lines() -> Vec<Case> {
    let parse = |bytes: &[u8]| {
        Cli::try_parse_from(bytes.split(|&byte| byte == b' ').map(OsStr::from_bytes)).is_ok()
    };
    let command = Cli::command();
    let helps = command.get_subcommands().filter_map(|it| Some(it.get_after_help()?.to_string()));
    let helps: Vec<_> = helps.collect();
    let examples = helps.iter().flat_map(|help| help.lines()).map(|line| line.trim().as_bytes());
    examples.filter(|line| parse(line)).map(|line| Case::new(line, parse)).collect()
}
