//! The baselines that give a record a rank at each access, and evict the lowest.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::mem;

use crate::policy_sim::{Accesses, Counts};

/// LFU: by the count of accesses since the record entered, and then by the latest.
pub(super) fn lfu(accesses: &Accesses, records: usize, batch: usize) -> Counts {
    run(accesses, records, batch, |time, _, before: Option<(u64, usize)>| {
        (before.map_or(1, |(count, _)| count + 1), time)
    })
}

/// LRU-2, from O'Neil, O'Neil and Weikum (1993): by the access before the latest, and then by the
/// latest. A record's history outlasts its eviction.
pub(super) fn lru_2(accesses: &Accesses, records: usize, batch: usize) -> Counts {
    let mut latest = vec![None; accesses.id_limit];
    run(accesses, records, batch, |time, id, _| (latest[id].replace(time), time))
}

/// Belady's optimum (1966): the record whose next access is furthest away leaves. Not for ranges.
pub(super) fn opt(accesses: &Accesses, records: usize) -> Counts {
    let mut upcoming = vec![usize::MAX; accesses.id_limit];
    let mut next_access = vec![0; accesses.ids.len()];
    for (time, &id) in accesses.ids.iter().enumerate().rev() {
        next_access[time] = mem::replace(&mut upcoming[id as usize], time);
    }
    run(accesses, records, 1, |time, _, _| Reverse(next_access[time]))
}

/// `rank` is given the time, the record and, if that is resident, its rank so far.
fn run<R: Copy + Ord>(
    accesses: &Accesses,
    records: usize,
    batch: usize,
    mut rank: impl FnMut(usize, usize, Option<R>) -> R,
) -> Counts {
    let mut ranks = vec![None; accesses.id_limit];
    let mut resident = BTreeSet::<(R, usize)>::new();
    let mut clock = 0;
    accesses.play(|id| {
        let (id, time) = (id as usize, clock);
        clock += 1;
        let before = ranks[id];
        if let Some(before) = before {
            resident.remove(&(before, id));
        } else if resident.len() == records {
            for (_, victim) in (0..batch).map_while(|_| resident.pop_first()) {
                ranks[victim] = None;
            }
        }
        resident.insert((*ranks[id].insert(rank(time, id, before)), id));
        (before.is_some(), u64::from(before.is_none()))
    })
}
