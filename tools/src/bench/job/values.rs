//! The values of job options, spelled as fio spells them.

use std::str::FromStr;
use std::time::Duration;

use crate::datagen::{MAX_VALUE_SIZE, MIN_KEY_SIZE, MIN_VALUE_SIZE};
use crate::units::parse_size;

/// fio's names. All mean the same here, since a value is compared whole.
const VERIFY_METHODS: &str = "1 md5 crc64 crc32c crc32c-intel crc32 crc16 crc7 xxhash sha512 \
                              sha256 sha1 sha3-224 sha3-256 sha3-384 sha3-512 meta pattern";

#[derive(Clone, Copy)]
pub(crate) struct Rw {
    pub(crate) name: &'static str,
    pub(crate) is_random: bool,
    /// `None` if `rwmixread` decides.
    pub(crate) read_percent: Option<f64>,
}

impl FromStr for Rw {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, read_percent) = match text.to_ascii_lowercase().as_str() {
            "read" => ("read", Some(100.0)),
            "write" => ("write", Some(0.0)),
            "rw" | "readwrite" => ("rw", None),
            "randread" => ("randread", Some(100.0)),
            "randwrite" => ("randwrite", Some(0.0)),
            "randrw" => ("randrw", None),
            _ => return Err("expected read, write, randread, randwrite, rw or randrw"),
        };
        Ok(Self { name, is_random: name.starts_with("rand"), read_percent })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct ValueSizes {
    pub(crate) least: u64,
    pub(crate) most: u64,
}

impl FromStr for ValueSizes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (one, other) = text.split_once(['-', ':']).ok_or("expected a range such as 1k-16k")?;
        let (one, other) = (value_size(one.trim())?, value_size(other.trim())?);
        Ok(Self { least: one.min(other), most: one.max(other) })
    }
}

pub(super) fn value_size(text: &str) -> Result<u64, String> {
    if text.contains(',') {
        return Err("reads and writes share their records, so they cannot differ in size".into());
    }
    parse_size(text, MIN_VALUE_SIZE..=MAX_VALUE_SIZE)
}

pub(super) fn key_size(text: &str) -> Result<u64, String> {
    parse_size(text, MIN_KEY_SIZE..=thermocline::MAX_KEY_LEN as u64)
}

/// fio reads every integer as it does a size, so `10k` is 10,240.
pub(super) fn count(text: &str) -> Result<u64, &'static str> {
    parse_size(text, 0..=u64::MAX).map_err(|_| "expected a count")
}

pub(super) fn time(text: &str) -> Result<Duration, &'static str> {
    const EXPECTED: &str = "expected a time such as 30, 500ms, 2m or 1h";
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let seconds = match unit.to_ascii_lowercase().as_str() {
        "us" | "usec" => 1e-6,
        "ms" | "msec" => 1e-3,
        "" | "s" | "sec" => 1.0,
        "m" | "min" => 60.0,
        "h" => 3600.0,
        "d" => 86_400.0,
        _ => return Err(EXPECTED),
    };
    let number: f64 = number.trim().parse().map_err(|_| EXPECTED)?;
    Duration::try_from_secs_f64(number * seconds).map_err(|_| EXPECTED)
}

pub(super) fn verify(text: &str) -> Result<bool, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "0" | "none" | "null" => Ok(false),
        method if VERIFY_METHODS.split(' ').any(|known| known == method) => Ok(true),
        _ => Err("expected 0, 1, or one of fio's methods, such as crc32c"),
    }
}

/// The caps on reads and on writes. Zero is no cap.
pub(super) fn rates(text: &str) -> Result<[u64; 2], &'static str> {
    let (reads, writes) = text.split_once(',').unwrap_or((text, text));
    if !reads.is_empty() && writes.len() == 3 && writes.starts_with('0') {
        return Err("a comma parts reads from writes; write thousands without one");
    }
    let rate = |text: &str| if text.is_empty() { Ok(0) } else { count(text) };
    Ok([rate(reads.trim())?, rate(writes.trim())?])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_in_seconds_unless_it_says_otherwise() {
        for (text, millis) in [("3", 3000), ("250ms", 250), ("2M", 120_000), ("4000usec", 4)] {
            assert_eq!(time(text), Ok(Duration::from_millis(millis)), "{text}");
        }
        assert!(["-1", "s", "1e400", "3 weeks"].iter().all(|text| time(text).is_err()));
    }

    #[test]
    fn one_rate_caps_both_directions() {
        let parsed = ["100", "100,", ",1k", "100,200"].map(|text| rates(text).unwrap());
        assert_eq!(parsed, [[100, 100], [100, 0], [0, 1024], [100, 200]]);
    }
}
