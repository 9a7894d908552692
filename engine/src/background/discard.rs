//! Giving free space back to the filesystem, or discarding it on a raw device.
//!
//! Space is listed as free only once it could be written over, so it is as safe to discard. But
//! first writes into new space sync slowly, so a busy store keeps what it has lately needed.

use parking_lot::Mutex;

use crate::Result;
use crate::device::{Disk, FreeList};
use crate::tiers::{Tiers, Waker};

/// The most that one step discards. The tier can neither take nor free space meanwhile.
const PIECE: u64 = 32 << 20;
/// Space is unneeded if it stays free while the store writes this many times what the tier occupies.
const TURNS: u64 = 4;
/// So many empty segments of the log are worth a checkpoint that only frees them.
const WORTH_A_CHECKPOINT: usize = 4;

#[derive(Default)]
pub(crate) struct Discarder {
    /// For the fast tier and the slow one.
    periods: Mutex<[Period; 2]>,
}

#[derive(Default)]
struct Period {
    /// What the store had written when it began.
    start: u64,
    /// What the one before found unneeded, and has yet to be given back.
    due: u64,
}

impl Discarder {
    /// Gives back a piece of what has long been unneeded. Returns false if there is none.
    pub(super) fn step(&self, tiers: &Tiers) -> bool {
        let (written, mut worked) = (Self::written(tiers), false);
        for (period, tier) in self.periods.lock().iter_mut().zip(free_lists(tiers)) {
            let Some((list, disk)) = tier else { continue };
            let list = &mut *list.lock();
            if period.due == 0 && written.saturating_sub(period.start) >= TURNS * list.occupied() {
                (period.start, period.due) = (written, take_unneeded(list));
            }
            if period.due > 0 {
                let given = list.give_back(disk, period.due.min(PIECE));
                period.due = if given == 0 { 0 } else { period.due.saturating_sub(given) };
                worked |= given > 0;
            }
        }
        worked
    }

    /// Gives back a piece of any surplus, for a store that is at rest. Returns false if there is none.
    pub(crate) fn step_at_rest(tiers: &Tiers) -> Result<bool> {
        let mut lists = free_lists(tiers).into_iter().flatten();
        Ok(lists.any(|(list, disk)| list.lock().give_back(disk, PIECE) > 0)
            || free_empty_segments(tiers)?)
    }

    /// Gives back the surplus of the tiers that are `wanted`. What is freed meanwhile may be left.
    pub(crate) fn give_back_all(tiers: &Tiers, wanted: impl Fn(&Disk) -> bool) -> Result<()> {
        free_empty_segments(tiers)?;
        for (list, disk) in free_lists(tiers).into_iter().flatten().filter(|(_, it)| wanted(it)) {
            let mut left = list.lock().surplus();
            while left > 0 {
                let given = list.lock().give_back(disk, PIECE);
                left = if given == 0 { 0 } else { left.saturating_sub(given) };
            }
        }
        Ok(())
    }

    pub(crate) fn has_surplus(tiers: &Tiers) -> bool {
        free_lists(tiers).into_iter().flatten().any(|(list, _)| list.lock().surplus() > 0)
            || has_empty_segments(tiers)
    }

    /// Wakes the threads that take these steps whenever freeing leaves a surplus.
    pub(crate) fn watch(tiers: &Tiers) {
        for (list, _) in free_lists(tiers).into_iter().flatten() {
            let wakers = [tiers.wakers.merger.clone(), tiers.wakers.migrator.clone()];
            list.lock().watch().on_surplus(move || wakers.iter().for_each(Waker::wake));
        }
    }

    /// To both tiers, since the store was opened.
    pub(crate) fn written(tiers: &Tiers) -> u64 {
        tiers.log.disk.stats().written_bytes + tiers.slow.storage().stats().written_bytes
    }
}

fn has_empty_segments(tiers: &Tiers) -> bool {
    let log = &tiers.log;
    log.disk.can_discard()
        && log.disk.is_writable()
        && log.index.read().segments.reusable() >= WORTH_A_CHECKPOINT
}

/// A store at rest has no other reason for the checkpoint. Returns whether it committed one.
fn free_empty_segments(tiers: &Tiers) -> Result<bool> {
    if has_empty_segments(tiers) { tiers.checkpoint(0).map(|()| true) } else { Ok(false) }
}

fn take_unneeded(list: &mut dyn FreeList) -> u64 {
    let surplus = list.surplus();
    list.watch().take_unneeded(surplus)
}

/// Those of the tiers that can discard now. A poisoned store is left as it is, for recovery to judge.
fn free_lists(tiers: &Tiers) -> [Option<(&Mutex<dyn FreeList>, &Disk)>; 2] {
    let fast = (&tiers.log.space as &Mutex<dyn FreeList>, &tiers.log.disk);
    let slow = tiers.slow.storage().disk().filter(|_| !tiers.health.is_resting());
    [Some(fast), slow.map(|disk| (tiers.slow.space.free_list(), disk))]
        .map(|tier| tier.filter(|(_, disk)| disk.can_discard() && tiers.log.disk.is_writable()))
}
