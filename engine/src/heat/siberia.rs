//! Siberia, from Levandoski, Larson and Stoica, "Identifying Hot and Cold Data in Main-Memory
//! Databases" (2013). An access changes no cell: a sample of them goes to a log, in time slices, and
//! a classification of the log sets every record's weight.

use std::collections::{BTreeSet, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use crossbeam::atomic::AtomicCell;
use parking_lot::{Mutex, RwLock};

use super::classify::{Algorithm, Settings, classify};
use super::policy::{Access, Capacity, Cells, HeatPolicy};
use super::{Cell, Tick};
use crate::counter::Striped;
use crate::encoding::{Decoder, Put};
use crate::ids::Slot;
use crate::keys::{Key, KeyHash};

const MIN_SLICE: u64 = 10_000;
/// The most that one thread's part of a slice may take. Further samples are dropped.
const MAX_BUFFER: usize = 1 << 20;
/// Orders the records that are not hot by when they came, below any estimate.
const RECENCY: f32 = 1e-12;

/// The samples of one slice. One of a record on the fast tier is 0 and its hash; one of any other
/// is its key, which a promotion needs.
#[derive(Clone, Debug, Default)]
pub(crate) struct Slice(pub(crate) Vec<u8>);

impl Slice {
    fn samples(&self) -> impl Iterator<Item = (KeyHash, Option<&[u8]>)> {
        let mut reader = Decoder(&self.0);
        std::iter::from_fn(move || match reader.string()? {
            [] => Some((KeyHash(reader.u64()?), None)),
            key => Some((KeyHash::of(key), Some(key))),
        })
    }

    pub(crate) fn hashes(&self) -> Vec<u64> {
        self.samples().map(|(hash, _)| hash.0).collect()
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = (KeyHash, &[u8])> {
        self.samples().filter_map(|(hash, key)| Some((hash, key?)))
    }
}

/// The outcome of a classification.
pub(crate) struct Classification {
    /// Sorted by hash.
    estimates: Arc<[(u64, f64)]>,
    /// The hot keys that have been seen off the fast tier, in order.
    pub(crate) to_promote: Vec<Key>,
}

impl Classification {
    pub(crate) fn weight_of(&self, key: KeyHash) -> f32 {
        estimate_of(&self.estimates, key)
    }
}

fn estimate_of(estimates: &[(u64, f64)], key: KeyHash) -> f32 {
    estimates
        .binary_search_by_key(&key.0, |(hash, _)| *hash)
        .map_or(0.0, |at| estimates[at].1 as f32)
}

pub(crate) struct Sampler {
    settings: crate::Siberia,
    records: AtomicU64,
    is_full: AtomicBool,
    buffers: Striped<Mutex<Vec<u8>>>,
    /// The estimates of the latest classification.
    latest: RwLock<Arc<[(u64, f64)]>>,
    slice_start: AtomicCell<Tick>,
    is_slice_over: AtomicBool,
    on_slice_over: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

impl Sampler {
    pub(super) fn new(settings: crate::Siberia, capacity: Capacity, now: Tick) -> Self {
        Self {
            settings,
            records: capacity.records.into(),
            is_full: capacity.is_full.into(),
            buffers: Striped::default(),
            latest: RwLock::default(),
            slice_start: now.into(),
            is_slice_over: false.into(),
            on_slice_over: OnceLock::new(),
        }
    }

    /// `wake` will be called once a slice, by the thread whose access ends it.
    pub(crate) fn notify(&self, wake: Box<dyn Fn() + Send + Sync>) {
        let _ = self.on_slice_over.set(wake);
    }

    /// The slice, if it is over.
    #[inline]
    pub(crate) fn take_slice(&self, now: impl FnOnce() -> Tick) -> Option<Slice> {
        self.is_slice_over.load(Ordering::Relaxed).then(|| {
            self.slice_start.store(now());
            self.is_slice_over.store(false, Ordering::Relaxed);
            Slice(
                self.buffers
                    .iter()
                    .flat_map(|buffer| std::mem::take(&mut *buffer.lock()))
                    .collect(),
            )
        })
    }

    /// The number of slices past which a sighting weighs under a hundredth of the latest.
    pub(crate) fn slices_to_keep(&self) -> usize {
        (0.01f64.ln() / (1.0 - self.settings.alpha).ln()).ceil() as usize
    }

    /// Finds the `share` of the tier's capacity that is hottest in `log`, which is oldest first.
    pub(crate) fn classify(&self, log: &[Slice], share: f64) -> Classification {
        let top = (self.records.load(Ordering::Relaxed) as f64 * share) as usize;
        let hashes: Vec<_> = log.iter().map(Slice::hashes).collect();
        // Records stay by heat for their size, so a small one outside the top needs its estimate too.
        let settings = Settings { top: 2 * top, alpha: self.settings.alpha, threads: 1 };
        let mut estimates = classify(&hashes, Algorithm::Backward, settings).hot;
        estimates.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        let hot: HashSet<_> = estimates.iter().take(top).map(|(hash, _)| *hash).collect();
        let hot_keys = log.iter().flat_map(Slice::keys).filter(|(hash, _)| hot.contains(&hash.0));
        let to_promote =
            BTreeSet::from_iter(hot_keys.map(|(_, key)| key)).into_iter().map(Key::from).collect();
        estimates.sort_unstable_by_key(|(hash, _)| *hash);
        let estimates = Arc::<[_]>::from(estimates);
        *self.latest.write() = estimates.clone();
        Classification { estimates, to_promote }
    }

    fn slice_len(&self) -> u64 {
        self.settings.slice.unwrap_or_else(|| self.records.load(Ordering::Relaxed).max(MIN_SLICE))
    }

    fn sample(&self, access: Access<'_>, is_resident: bool) {
        let draw = KeyHash::of(&access.now.get().to_le_bytes()).0 as f64 / u64::MAX as f64;
        if draw > self.settings.sample_rate {
            return;
        }
        let mut buffer = self.buffers.local().lock();
        if buffer.len() < MAX_BUFFER {
            buffer.put_string(if is_resident { &[] } else { access.key });
            if is_resident {
                buffer.put_u64(access.hash.0);
            }
        }
        drop(buffer);
        if access.now.since(self.slice_start.load()) >= self.slice_len()
            && !self.is_slice_over.swap(true, Ordering::Relaxed)
        {
            self.on_slice_over.get().inspect(|wake| wake());
        }
    }
}

impl HeatPolicy for Sampler {
    fn first_weight(&self) -> f32 {
        0.0
    }

    fn arrival(&self, access: Access<'_>) -> f32 {
        self.sample(access, true);
        self.first_weight()
    }

    /// While there is room to spare, nothing is gained by waiting for a classification.
    fn miss(&self, access: Access<'_>) -> Option<f32> {
        self.sample(access, false);
        Some(self.first_weight()).filter(|_| !self.is_full.load(Ordering::Relaxed))
    }

    fn hit(&self, access: Access<'_>, _: Slot, _: &Cells) {
        self.sample(access, true);
    }

    fn hit_cell(&self, access: Access<'_>, cell: Cell) -> f32 {
        self.sample(access, true);
        cell.weight
    }

    fn weight_of(&self, key: KeyHash) -> Option<f32> {
        Some(estimate_of(&self.latest.read(), key))
    }

    fn heat(&self, estimate: f32, age: u64) -> f32 {
        estimate + RECENCY / (age + 1) as f32
    }

    fn heat_of_every_tick(&self, _: u64) -> f32 {
        (self.slice_len() as f64 * self.settings.sample_rate) as f32
    }

    fn resize(&self, capacity: Capacity) {
        self.records.store(capacity.records, Ordering::Relaxed);
        self.is_full.store(capacity.is_full, Ordering::Relaxed);
    }

    fn history_bytes(&self) -> u64 {
        let buffers: usize = self.buffers.iter().map(|buffer| buffer.lock().capacity()).sum();
        (buffers + size_of_val(&**self.latest.read())) as u64
    }
}
