//! Slowing writers when migration lags.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::levels::Levels;
use crate::store::Store;

/// The delay for each KiB written when there is no headroom left: about 5 MB a second.
const MAX_NANOS_PER_KIB: f64 = 200_000.0;
/// While migration is at work, what is left of the headroom is made to last about this long. So a
/// slow step makes many writes wait a little, and not one for all of it.
const RATIONING: Duration = Duration::from_secs(1);
/// Delays are saved up to this, because shorter sleeps are not kept to.
const MIN_SLEEP: Duration = Duration::from_micros(500);
const MAX_SLEEP: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(super) struct Pace {
    nanos_per_kib: AtomicU64,
    /// More, while migration is at work.
    rationed_nanos_per_kib: AtomicU64,
    owed_nanos: AtomicU64,
}

impl Store {
    /// The delay rises smoothly from nothing, as headroom runs out or runs pile up.
    pub(super) fn set_pace(&self, levels: &Levels) {
        let share = |from: f64, to: f64, at: f64| ((at - from) / (to - from)).clamp(0.0, 1.0);
        let shape = self.slow.shape;
        let shortage = share(levels.wanted_headroom() as f64 * 0.6, 0.0, levels.headroom() as f64);
        let lags = [
            shortage,
            share(
                levels.high.memory as f64 * 1.05,
                self.budget.index as f64,
                levels.live.memory as f64,
            ),
            share(
                shape.crowd() as f64,
                shape.max_runs as f64 + 1.0,
                self.slow.runs().runs.len() as f64,
            ),
        ];
        if self.wakers.has_threads {
            let Pace { nanos_per_kib, rationed_nanos_per_kib, .. } = &self.migration.pace;
            let lag = lags.into_iter().fold(0.0, f64::max);
            nanos_per_kib.store((lag.powi(3) * MAX_NANOS_PER_KIB) as u64, Ordering::Relaxed);
            // With no headroom there is still the open segment.
            let kib_left =
                (levels.headroom() as f64 + 0.125) * levels.segment_bytes as f64 / 1024.0;
            let rationed = shortage.powi(3) * RATIONING.as_nanos() as f64 / kib_left;
            rationed_nanos_per_kib.store(rationed as u64, Ordering::Relaxed);
        }
    }

    /// Call with no lock held, after writing `bytes`.
    #[inline]
    pub(crate) fn pace_writer(&self, bytes: u64) {
        let Pace { nanos_per_kib, rationed_nanos_per_kib, owed_nanos } = &self.migration.pace;
        let rationed = Some(rationed_nanos_per_kib.load(Ordering::Relaxed))
            .filter(|&nanos| nanos > 0 && self.migration.migrator.is_locked());
        let delay = (nanos_per_kib.load(Ordering::Relaxed) + rationed.unwrap_or(0)) * bytes / 1024;
        if delay > 0
            && Duration::from_nanos(owed_nanos.fetch_add(delay, Ordering::Relaxed) + delay)
                >= MIN_SLEEP
        {
            self.counters.stalls.add(1);
            std::thread::sleep(
                Duration::from_nanos(owed_nanos.swap(0, Ordering::Relaxed)).min(MAX_SLEEP),
            );
        }
    }
}
