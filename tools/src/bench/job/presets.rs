//! Jobs that are built in.

use super::setting::Setting;

/// What runs when no job is named.
const DEFAULT: &str = "rw=randrw rwmixread=95 buffer_compress_percentage=50 \
                       random_distribution=zipf:0.99 absent=5 time_based group_reporting";

/// The default job's store, and how long it runs.
struct Scale {
    store: &'static str,
    /// The times are for a real HDD, on which the counts would take many minutes.
    limits: [&'static str; 2],
}

/// Rows as small as a database's, which fill the fast tier several times.
const SMALL_ROWS: Scale = Scale {
    store: "bs=100 records=1600000 fast_size=32m memory=32m",
    limits: ["warmup_ios=300000 ramp_time=10", "number_ios=200000 runtime=10"],
};
/// The sizes above suit only one another, so any of these options sets them all aside.
const SIZING: [&str; 9] =
    ["bs", "bsrange", "key_size", "size", "records", "fast_size", "slow_size", "preset", "target"];
/// The sizes that are left out follow from those that are given.
const SIZED_BY_FLAGS: Scale = Scale {
    store: "bs=1000",
    limits: ["warmup_ios=50000 ramp_time=10", "number_ios=100000 runtime=10"],
};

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
    let is_sized = given.iter().any(|setting| SIZING.contains(&setting.name));
    let scale = if is_sized { SIZED_BY_FLAGS } else { SMALL_ROWS };
    let mut settings = [parse(DEFAULT)?, parse(scale.store)?].concat();
    for limits in scale.limits {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::job::Job;
    use crate::units::MIB;

    fn job(flags: &str) -> Job {
        let given = parse(flags).unwrap();
        Job::new("default", [default_job(&given).unwrap(), given].concat()).unwrap()
    }

    #[test]
    fn the_default_store_has_small_rows_that_overfill_its_fast_tier() {
        let Job { options, data, .. } = job("numjobs=2");
        assert_eq!(data.shape.value_size, 100);
        assert!(options.scratch.memory(options.fast_size()) >= 32 * MIB);
        assert!(data.count * data.shape.stored_size() > 3 * options.fast_size());
    }

    #[test]
    fn one_size_sets_the_others_aside() {
        let Job { options, data, .. } = job("bs=1m");
        assert_eq!((options.fast_size(), data.count), (8 * MIB, 160));
        assert_eq!(job("records=5").data.shape.value_size, 1000);
    }
}
