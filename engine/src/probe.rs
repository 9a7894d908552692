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
use crate::keys::{Direction, KeyRange};
pub use crate::read::Source;
use crate::read::{Scanned, Scanner};
use crate::runs::Codec;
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
    let (store, key) = (keyspace.store(), keyspace.key(key)?);
    let Some(entry) = store.tiers.log.index.read().get(&key) else { return Ok(None) };
    let now = store.tiers.heat.now();
    let (heat, mut colder, mut all) = (store.tiers.heat.heat(entry.slot, now), 0u64, 0u64);
    store.tiers.log.visit_index(&mut KeyRange::all(), |_, _, other| {
        colder += u64::from(store.tiers.heat.heat(other().slot, now) < heat);
        all += 1;
        ControlFlow::Continue(())
    });
    Ok(Some(Heat {
        heat,
        idle: now.since(store.tiers.heat.cell(entry.slot).last),
        colder_share: colder as f64 / all.max(1) as f64,
    }))
}

/// The fast tier's records with a heat from `least` up to twice that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HeatBand {
    /// A power of two, or 0.
    pub least: f64,
    /// How many there are.
    pub records: u64,
    /// What they take in the log.
    pub bytes: u64,
}

/// The bands that have records, coldest first.
pub fn heat_histogram(db: &Db) -> Vec<HeatBand> {
    let (store, mut bands) = (db.store(), BTreeMap::new());
    let now = store.tiers.heat.now();
    store.tiers.log.visit_index(&mut KeyRange::all(), |index, key, entry| {
        let entry = entry();
        if entry.versions[0].version.is_value() {
            let exponent = f64::from(store.tiers.heat.heat(entry.slot, now)).log2().floor();
            let band = bands.entry(exponent as i32).or_insert(HeatBand {
                least: exponent.exp2(),
                records: 0,
                bytes: 0,
            });
            band.records += 1;
            band.bytes += index.segments.footprint(entry.versions[0].place, key.len());
        }
        ControlFlow::Continue(())
    });
    bands.into_values().collect()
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
        codec: if run.codec == Codec::Gzip { "gzip" } else { "snappy" },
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
