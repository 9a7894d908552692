//! A run's outcome as text, as JSON and as a page.

mod chart;
mod destination;
pub(crate) mod html;
pub(crate) mod json;
mod plots;
pub(crate) mod text;

pub(crate) use destination::Destination;

/// Where fio gives its own name and version.
const VERSION: &str = concat!("thermocline-", env!("CARGO_PKG_VERSION"));
/// fio's default list.
const PERCENTILES: [f64; 17] = [
    1.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0, 95.0, 99.0, 99.5, 99.9, 99.95,
    99.99,
];
const DIRECTIONS: [&str; 2] = ["read", "write"];
const INTERRUPTED: &str = "The run was interrupted, so these results are partial.";

/// A count as fio abbreviates it: `9142`, `11.9k`.
pub(super) fn short(count: f64) -> String {
    scaled(count, 1000.0, ["", "k", "M", "G"])
}

pub(super) fn bandwidth(bytes_a_second: f64) -> String {
    binary(bytes_a_second) + "/s"
}

fn binary(bytes: f64) -> String {
    scaled(bytes, 1024.0, ["B", "KiB", "MiB", "GiB"])
}

fn decimal(bytes: f64) -> String {
    scaled(bytes, 1000.0, ["B", "kB", "MB", "GB"])
}

/// Moves to the next unit only past four digits.
fn scaled(mut number: f64, base: f64, units: [&str; 4]) -> String {
    let mut unit = 0;
    while number >= 9999.5 && unit + 1 < units.len() {
        (number, unit) = (number / base, unit + 1);
    }
    let decimals = usize::from(unit > 0 && number < 99.95);
    format!("{number:.decimals$}{}", units[unit])
}
