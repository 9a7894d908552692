//! A number of records, given outright or as a share of some whole.

use std::fmt;
use std::str::FromStr;

use super::{HumanCount, parse_percent};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CountOrPercent {
    Count(usize),
    Percent(f64),
}

impl CountOrPercent {
    /// Rounded down, but 1 at least.
    pub(crate) fn of(self, whole: usize) -> usize {
        match self {
            Self::Count(count) => count,
            // A product that should be whole can fall just short in binary.
            Self::Percent(percent) => ((whole as f64 * percent / 100.0 + 1e-6) as usize).max(1),
        }
    }
}

impl FromStr for CountOrPercent {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let portion = match text.ends_with('%') {
            true => parse_percent(text).ok().filter(|&percent| percent > 0.0).map(Self::Percent),
            false => text.parse().ok().filter(|&count| count > 0).map(Self::Count),
        };
        portion.ok_or_else(|| {
            "expected a count from 1, such as 5000, or a share above 0% and up to 100%".into()
        })
    }
}

impl fmt::Display for CountOrPercent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(count) => write!(f, "{}", HumanCount(*count as u64)),
            Self::Percent(percent) => write!(f, "{percent}%"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_is_rounded_down_but_never_to_nothing() {
        for (text, records) in [("7", 7), ("0.57%", 57), ("0.019%", 1), ("0.001%", 1)] {
            assert_eq!(text.parse::<CountOrPercent>().unwrap().of(10_000), records, "{text}");
        }
    }
}
