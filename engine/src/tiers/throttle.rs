//! Slowing writers when migration lags.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::{Occupancy, Tiers};

/// The delay for each KiB written when there is no headroom left: about 5 MB a second.
const MAX_NANOS_PER_KIB: f64 = 200_000.0;
/// While migration is at work, what is left of the headroom is made to last about this long. So a
/// slow step makes many writes wait a little, and not one for all of it.
const RATIONING: Duration = Duration::from_secs(1);
/// Delays are saved up to this, because shorter sleeps are not kept to.
const MIN_SLEEP: Duration = Duration::from_micros(500);
const MAX_SLEEP: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(crate) struct Throttle {
    nanos_per_kib: AtomicU64,
    /// More, while migration is at work.
    rationed_nanos_per_kib: AtomicU64,
    owed_nanos: AtomicU64,
}

impl Throttle {
    /// The delay rises smoothly from nothing, as headroom runs out or runs pile up.
    pub(super) fn adjust(&self, tiers: &Tiers, occupancy: &Occupancy) {
        let share = |from: f64, to: f64, at: f64| ((at - from) / (to - from)).clamp(0.0, 1.0);
        let shape = tiers.slow.shape();
        let shortage =
            share(occupancy.wanted_headroom() as f64 * 0.6, 0.0, occupancy.headroom() as f64);
        let lags = [
            shortage,
            share(1.5, 2.5, occupancy.spill.level),
            share(
                occupancy.high.memory as f64 * 1.05,
                tiers.budget.index as f64,
                occupancy.live.memory as f64,
            ),
            share(
                shape.crowd() as f64,
                shape.max_runs as f64 + 1.0,
                tiers.slow.runs().runs.len() as f64,
            ),
        ];
        if tiers.wakers.has_threads {
            let Self { nanos_per_kib, rationed_nanos_per_kib, .. } = self;
            let lag = lags.into_iter().fold(0.0, f64::max);
            nanos_per_kib.store((lag.powi(3) * MAX_NANOS_PER_KIB) as u64, Ordering::Relaxed);
            // With no headroom there is still the open segment.
            let kib_left =
                (occupancy.headroom() as f64 + 0.125) * occupancy.segment_bytes as f64 / 1024.0;
            let rationed = shortage.powi(3) * RATIONING.as_nanos() as f64 / kib_left;
            rationed_nanos_per_kib.store(rationed as u64, Ordering::Relaxed);
        }
    }

    /// Call with no lock held, after writing `bytes`. Returns whether it slept.
    #[inline]
    pub(crate) fn delay(&self, bytes: u64, is_migrating: impl Fn() -> bool) -> bool {
        let Self { nanos_per_kib, rationed_nanos_per_kib, owed_nanos } = self;
        let rationed = Some(rationed_nanos_per_kib.load(Ordering::Relaxed))
            .filter(|&nanos| nanos > 0 && is_migrating());
        let delay = (nanos_per_kib.load(Ordering::Relaxed) + rationed.unwrap_or(0)) * bytes / 1024;
        let is_due = delay > 0
            && Duration::from_nanos(owed_nanos.fetch_add(delay, Ordering::Relaxed) + delay)
                >= MIN_SLEEP;
        if is_due {
            std::thread::sleep(
                Duration::from_nanos(owed_nanos.swap(0, Ordering::Relaxed)).min(MAX_SLEEP),
            );
        }
        is_due
    }
}
