//! A closer look at a store, and a hand in its devices, for the project's own tools. Nothing here is
//! stable.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::SystemTime;

use thermocline_devices::Device;

use crate::api::key_range;
use crate::config::Wrapper;
use crate::ids::Millis;
use crate::keys::{Direction, KeyHash, KeyRange};
pub use crate::read::Source;
use crate::read::{Scanned, Scanner};
use crate::runs::{self, Codec, LookupOptions};
use crate::tiers::Tiers;
use crate::{Bytes, Db, IoPath, KeyBounds, Keyspace, Options, Result, Snapshot};

/// As [`Keyspace::get`], with where the answer came from.
pub fn get(keyspace: &Keyspace, key: &[u8]) -> Result<(Option<Bytes>, Source)> {
    keyspace.store().reader().get_with_source(&keyspace.key(key)?, keyspace.view())
}

/// As [`Keyspace::range`], forward only, with the time at which each record expires.
pub fn records<B: KeyBounds>(
    keyspace: &Keyspace,
    range: B,
) -> impl Iterator<Item = Result<(Bytes, Bytes, Option<SystemTime>)>> + use<B> {
    let (snapshot, id) = (Snapshot::new(keyspace), keyspace.state.id);
    let mut scanner = Scanner::new(key_range(id, &range), Direction::Forward);
    let record = move |scanned: Scanned| {
        Ok((
            scanned.key.slice(id.prefix_len()..),
            scanned.value?,
            scanned.version.expires.map(Millis::time),
        ))
    };
    std::iter::from_fn(move || {
        Some(scanner.next(snapshot.tiers(), snapshot.view(false))?.and_then(record))
    })
}

/// What the side table says of a fast-tier record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Heat {
    /// By the policy that the store is open with. It means something only beside other records'.
    pub heat: f32,
    /// The accesses to the store since the last to this record.
    pub idle: u64,
    /// The share of the fast tier's records that are colder.
    pub colder_share: f64,
}

/// `None` unless the key is on the fast tier.
pub fn heat_of(keyspace: &Keyspace, key: &[u8]) -> Result<Option<Heat>> {
    let (tiers, key) = (keyspace.tiers(), keyspace.key(key)?);
    let (hash, now) = (KeyHash::of(&key), tiers.heat.now());
    let in_log = tiers.log.index.read().get(&key);
    let (cell, heat) = match in_log {
        Some(entry) => (tiers.heat.cell(entry.slot), tiers.heat.heat(entry.slot, now)),
        None => {
            let lookup = runs::get(&tiers.fast.runs(), &key, hash, LookupOptions::QUIET)?;
            let Some((row, extent)) = lookup.found else { return Ok(None) };
            let cell = extent.heat(&tiers.heat).cell(row.number);
            (cell, tiers.heat.heat_of_cell(cell, hash, now))
        }
    };
    let (mut colder, mut all) = (0.0, 0.0);
    visit_heats(tiers, |other| {
        colder += if other.heat < heat { other.records } else { 0.0 };
        all += other.records;
    });
    Ok(Some(Heat { heat, idle: now.since(cell.last), colder_share: colder / f64::max(all, 1.0) }))
}

/// Records of one heat.
struct Heated {
    heat: f32,
    is_value: bool,
    records: f64,
    bytes: f64,
}

/// Visits every record of the log, and a sample that stands for the rows of the fast runs.
fn visit_heats(tiers: &Tiers, mut visit: impl FnMut(Heated)) {
    const BLOCKS: u64 = 512;
    let (now, totals, mut rows) = (tiers.heat.now(), tiers.fast.totals(), Vec::new());
    tiers.log.visit_index(&mut KeyRange::all(), |index, key, entry| {
        let (entry, newest) = (entry(), entry().versions[0]);
        let (heat, bytes) =
            (tiers.heat.heat(entry.slot, now), index.segments.footprint(newest.place, key.len()));
        visit(Heated {
            heat,
            is_value: newest.version.is_value(),
            records: 1.0,
            bytes: bytes as f64,
        });
        ControlFlow::Continue(())
    });
    runs::sample_blocks(&tiers.fast.runs(), BLOCKS, 0, |block| {
        rows.extend(block.rows.iter().map(|row| {
            let cell = block.piece.heat(&tiers.heat).cell(row.number);
            (tiers.heat.heat_of_cell(cell, KeyHash::of(&row.key), now), row.version.is_value())
        }));
    });
    let [records, bytes] =
        [totals.rows, totals.bytes].map(|total| total as f64 / rows.len() as f64);
    rows.into_iter().for_each(|(heat, is_value)| visit(Heated { heat, is_value, records, bytes }));
}

/// The fast tier's records with a heat from `least` up to twice that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HeatBand {
    /// A power of two, or 0.
    pub least: f64,
    /// How many there are.
    pub records: u64,
    /// What they take on the tier.
    pub bytes: u64,
}

/// The bands that have records, coldest first.
pub fn heat_histogram(db: &Db) -> Vec<HeatBand> {
    let mut bands = BTreeMap::<i32, (f64, f64)>::new();
    visit_heats(db.tiers(), |Heated { heat, is_value, records, bytes }| {
        if is_value {
            let band = bands.entry(f64::from(heat).log2().floor() as i32).or_default();
            *band = (band.0 + records, band.1 + bytes);
        }
    });
    let band = |(exponent, (records, bytes)): (i32, (f64, f64))| HeatBand {
        least: f64::from(exponent).exp2(),
        records: records.round() as u64,
        bytes: bytes.round() as u64,
    };
    bands.into_iter().map(band).collect()
}

/// One run of the slow tier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RunFigures {
    /// `snappy` or `gzip`.
    pub codec: &'static str,
    /// Versions and tombstones.
    pub records: u64,
    /// What it takes on the device.
    pub bytes: u64,
}

/// Newest first.
pub fn runs(db: &Db) -> Vec<RunFigures> {
    let figures = |run: &Arc<crate::runs::Run>| RunFigures {
        codec: match run.codec {
            Codec::Gzip => "gzip",
            Codec::Zstd => "zstd",
            _ => "snappy",
        },
        records: run.sum(|extent| extent.rows),
        bytes: run.size(),
    };
    db.tiers().slow.runs().runs.iter().map(figures).collect()
}

/// What `Stats` would say of a device.
pub fn io_path(device: &dyn Device) -> IoPath {
    IoPath::of(device.info())
}

/// Does without io_uring, or without O_DIRECT, even where they are allowed.
pub fn with_io_path(mut options: Options, uring: bool, direct: bool) -> Options {
    (options.0.files.uring, options.0.files.direct) = (uring, direct);
    options
}

/// Puts something between the store and its slow tier, such as a model of an HDD.
pub fn with_slow_device(
    mut options: Options,
    wrap: impl Fn(Arc<dyn Device>) -> Arc<dyn Device> + Send + Sync + 'static,
) -> Options {
    options.0.files.wrap_slow = Some(Wrapper(Arc::new(wrap)));
    options
}
