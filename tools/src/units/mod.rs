//! Quantities, as people type and read them.

mod count_or_percent;

use std::ops::RangeInclusive;
use std::time::Duration;

pub(crate) use indicatif::{HumanBytes, HumanCount};

pub(crate) use self::count_or_percent::CountOrPercent;

pub(crate) const KIB: u64 = 1 << 10;
pub(crate) const MIB: u64 = 1 << 20;
pub(crate) const GIB: u64 = 1 << 30;

/// Parses a size that must lie within `range`. As in fio, `4k` is 4096.
pub(crate) fn parse_size(text: &str, range: RangeInclusive<u64>) -> Result<u64, String> {
    let size = parse_size::Config::new()
        .with_binary()
        .parse_size(text)
        .map_err(|_| "expected a size such as 1000, 4k, 100m or 2g")?;
    if size < *range.start() {
        Err(format!("the least is {}", HumanBytes(*range.start())))
    } else if size > *range.end() {
        Err(format!("the most is {}", HumanBytes(*range.end())))
    } else {
        Ok(size)
    }
}

/// Parses a percentage, with or without its sign.
pub(crate) fn parse_percent(text: &str) -> Result<f64, String> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    number
        .filter(|percent| (0.0..=100.0).contains(percent))
        .ok_or_else(|| "expected a percentage from 0 to 100".into())
}

/// Parses a share that is above nothing, spelled as `10%` or as `0.1`.
pub(crate) fn parse_share(text: &str) -> Result<f64, String> {
    let share = match text.strip_suffix('%') {
        Some(percent) => percent.parse().map(|percent: f64| percent / 100.0),
        None => text.parse(),
    };
    let share = share.ok().filter(|&share| 0.0 < share && share <= 1.0);
    share.ok_or_else(|| "expected a share above 0 and up to 100%, such as 10% or 0.1".into())
}

/// Parses a tier's capacity or a memory budget.
pub(crate) fn parse_capacity(text: &str) -> Result<u64, String> {
    parse_size(text, MIB..=u64::MAX)
}

/// A count and what it counts, such as "1 record" or "2,000 records".
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}

/// `part / whole`, or zero if there is no whole.
pub(crate) fn ratio(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

/// A duration to three digits, in the unit that suits it.
pub(crate) fn human_duration(duration: Duration) -> String {
    let nanos = duration.as_nanos() as f64;
    let larger_units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
    let Some((scale, unit)) = larger_units.into_iter().find(|(scale, _)| nanos >= *scale) else {
        return format!("{nanos} ns");
    };
    let number = nanos / scale;
    let decimals = usize::from(number < 100.0) + usize::from(number < 10.0);
    format!("{number:.decimals$} {unit}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_binary() {
        for (text, size) in [("1000", 1000), ("4k", 4096), ("4KB", 4096), ("1.5MiB", 3 << 19)] {
            assert_eq!(parse_size(text, 0..=GIB), Ok(size), "{text}");
        }
    }

    #[test]
    fn durations_keep_three_digits() {
        for (nanos, text) in [(950, "950 ns"), (1_234, "1.23 µs"), (68_200_000, "68.2 ms")] {
            assert_eq!(human_duration(Duration::from_nanos(nanos)), text);
        }
    }
}
