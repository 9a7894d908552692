//! Jobs that are built in.

use super::setting::Setting;

/// What runs when no job is named.
const DEFAULT: &str = "rw=randrw rwmixread=95 bs=1000 buffer_compress_percentage=50 \
                       random_distribution=zipf:0.99 absent=5 time_based group_reporting";
/// The times are for a real HDD, on which these counts would take several minutes.
const DEFAULT_LIMITS: [&str; 2] = ["warmup_ios=50000 ramp_time=10", "number_ios=100000 runtime=10"];

/// A YCSB record is ten fields of 100 bytes.
const YCSB: &str = "rw=randrw bs=1000 random_distribution=zipf:0.99 absent=0";
const WORKLOADS: [(&str, &str); 6] = [
    ("ycsb-a", "rwmixread=50"),
    ("ycsb-b", "rwmixread=95"),
    ("ycsb-c", "rwmixread=100"),
    ("ycsb-d", "rwmixread=95 inserts=100 random_distribution=latest"),
    ("ycsb-e", "rwmixread=95 inserts=100 scans=100 scan_length=100"),
    ("ycsb-f", "rwmixread=50 read_modify_write"),
];

/// The default job's settings. A limit that `given` sets is not cut short by its partner.
pub(super) fn default_job(given: &[Setting]) -> Result<Vec<Setting>, String> {
    let mut settings = parse(DEFAULT)?;
    for limits in DEFAULT_LIMITS {
        let limits = parse(limits)?;
        if !given.iter().any(|setting| limits.iter().any(|limit| setting.replaces(limit))) {
            settings.extend(limits);
        }
    }
    Ok(settings)
}

/// The last preset that `settings` name.
pub(super) fn chosen(settings: &[Setting]) -> Option<&str> {
    settings.iter().rfind(|setting| setting.name == "preset").map(|setting| &setting.value[..])
}

/// Puts a preset's settings before those that were written beside it.
pub(super) fn expand(settings: &[Setting]) -> Result<Vec<Setting>, String> {
    let Some(name) = chosen(settings) else { return Ok(settings.to_vec()) };
    let workload = WORKLOADS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    let (_, mix) = workload.ok_or(format!("preset={name}: expected ycsb-a to ycsb-f"))?;
    Ok([&parse(YCSB)?, &parse(mix)?, settings].concat())
}

fn parse(text: &str) -> Result<Vec<Setting>, String> {
    let setting = |word: &str| match word.split_once('=') {
        Some((name, value)) => Setting::new(name, Some(value)),
        None => Setting::new(word, None),
    };
    text.split(' ').map(setting).collect()
}
