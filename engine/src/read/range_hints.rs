//! What a read says about ranges: it warms those that are covered, and asks for those that should be.
//!
//! A range is asked for when it is read again, or at once where neighbours tend to be read together
//! and the read has already paid for all of it. On a full tier it must also outscore what would leave.

use bytes::Bytes;

use super::Reader;
use crate::Placement;
use crate::background::RangeRequest;
use crate::fast::{Coverage, CoveredRange};
use crate::heat::Affinity;
use crate::keys::{KeyHash, KeyRange};
use crate::runs::{HeldBlocks, Neighbourhood, RunSet};
use crate::tiers::{Layers, Tiers};

/// A scan of more than this part of the fast tier's size is a batch job, however often it comes.
const TIER_SHARE: u64 = 4;
/// A scan across more covered ranges than this says nothing of any one, and counts as a whole.
const MOST_WARMED: usize = 32;

/// What one end of an iterator has been through.
pub(crate) struct Visit {
    pub(super) keys: KeyRange,
    /// The least and the greatest key that it found.
    pub(super) found: Option<[Bytes; 2]>,
    pub(super) bytes: u64,
    /// The first blocks that it read from the slow tier.
    pub(super) held: HeldBlocks,
}

/// Keys that a reader had to look for on the slow tier.
struct ColdRange {
    keys: KeyRange,
    name: KeyHash,
    bytes: u64,
    affinity: Affinity,
}

impl ColdRange {
    fn exactly(keys: KeyRange, bytes: u64) -> Self {
        Self { name: KeyHash::of(&keys.start), keys, bytes, affinity: Affinity::None }
    }
}

pub(crate) fn notice_scan(reader: Reader<'_>, visit: &Visit) {
    let (tiers, Visit { keys, found, bytes, held }) = (reader.tiers, visit);
    let (slow, coverage) = (tiers.slow.runs(), tiers.fast.coverage());
    if (slow.runs.is_empty() && !tiers.ranges.heat.is_full()) || !may_promote(tiers, &keys.start) {
        return;
    }
    let in_earlier_pages = tiers.ranges.paged_scans.lock().add(keys, *bytes);
    if in_earlier_pages + bytes > tiers.budget.fast.capacity / TIER_SHARE {
        return;
    }
    tiers.heat.count_scan();
    let met = coverage.overlapping(keys);
    if met.len() > MOST_WARMED {
        return offer(reader, &slow, &coverage, ColdRange::exactly(keys.clone(), *bytes), held);
    }
    met.iter().for_each(|range| warm(tiers, range, &keys.start));
    let gaps = coverage.gaps_in(keys.clone());
    match met {
        _ if gaps.is_empty() => {}
        [range] if found.iter().flatten().all(|key| range.keys.contains(key)) => {
            extend(reader, &slow, range, &gaps, held)
        }
        // One page after another only shows that a long scan is under way.
        _ if in_earlier_pages > tiers.budget.slow.read_cost => {
            offer(reader, &slow, &coverage, ColdRange::exactly(gaps, *bytes), held)
        }
        _ => offer(
            reader,
            &slow,
            &coverage,
            with_neighbours(tiers, &slow, &coverage, visit, gaps),
            held,
        ),
    }
}

/// For a get that had to read the slow tier.
pub(super) fn notice_cold_get(
    reader: Reader<'_>,
    key: &[u8],
    hash: KeyHash,
    layers: &Layers,
) -> Affinity {
    let (tiers, Layers { slow, coverage, .. }) = (reader.tiers, layers);
    // Siberia's hot records miss until they are classified, which would look like hot neighbourhoods.
    if tiers.heat.sampler().is_some() {
        return Affinity::None;
    }
    let held = &HeldBlocks::default();
    let Some(near) = may_promote(tiers, key).then(|| Neighbourhood::of(slow, key, held)).flatten()
    else {
        return Affinity::None;
    };
    let affinity = observe(tiers, key, hash, &near);
    if affinity > Affinity::None {
        let (keys, name) =
            (coverage.widened(&KeyRange::only(key), &near.keys), KeyHash::of(&near.keys.start));
        offer(reader, slow, coverage, ColdRange { keys, name, bytes: near.bytes, affinity }, held);
    }
    affinity
}

/// For a read from `start` on, which the range has spared a seek.
pub(super) fn warm(tiers: &Tiers, range: &CoveredRange, start: &[u8]) {
    range.cell.set(tiers.ranges.heat.hit(range.name, range.cell.get()));
    tiers.ranges.locality.lock().observe(start, KeyHash::of(start), range.name, range.bytes());
}

fn observe(tiers: &Tiers, key: &[u8], request: KeyHash, near: &Neighbourhood) -> Affinity {
    let mut locality = tiers.ranges.locality.lock();
    locality.calibrate(near.bytes, near.share);
    locality.observe(key, request, KeyHash::of(&near.keys.start), near.bytes)
}

fn may_promote(tiers: &Tiers, key: &[u8]) -> bool {
    tiers.log.disk.is_writable() && tiers.keyspaces.placement_of(key) != Placement::Slow
}

/// The `gaps` of a scan, with the neighbours at either end if the region has locality.
fn with_neighbours(
    tiers: &Tiers,
    slow: &RunSet,
    coverage: &Coverage,
    Visit { keys, found, bytes, held }: &Visit,
    gaps: KeyRange,
) -> ColdRange {
    let mut cold = ColdRange::exactly(gaps, *bytes);
    let (mut wider, mut wider_bytes) = (None::<KeyRange>, 0);
    for key in found.iter().flatten().filter(|key| cold.keys.contains(key)) {
        if wider.as_ref().is_some_and(|wider| wider.contains(key)) {
            break;
        }
        let Some(near) = Neighbourhood::of(slow, key, held) else { continue };
        if wider.is_none() {
            cold.affinity = observe(tiers, key, KeyHash::of(&keys.start), &near);
            if cold.affinity == Affinity::None {
                break;
            }
            cold.name = KeyHash::of(&near.keys.start);
        }
        wider_bytes += near.bytes;
        wider = Some(wider.map_or(near.keys.clone(), |wider| wider.hull(&near.keys)));
    }
    let Some(wider) = wider else { return cold };
    let keys = coverage.widened(&cold.keys, &wider);
    ColdRange { keys, bytes: wider_bytes.max(*bytes), ..cold }
}

/// Gaps with no keys cost nothing to cover, and belong with the range that they adjoin.
fn extend(
    reader: Reader<'_>,
    slow: &RunSet,
    range: &CoveredRange,
    gaps: &KeyRange,
    held: &HeldBlocks,
) {
    let request = RangeRequest {
        keys: range.keys.hull(gaps),
        name: range.name,
        cell: range.cell.get(),
        bytes: range.bytes(),
        held: held.gather(slow, gaps),
        is_explicit: false,
    };
    reader.range_queue.offer(reader.tiers, request);
}

fn offer(
    reader: Reader<'_>,
    slow: &RunSet,
    coverage: &Coverage,
    cold: ColdRange,
    held: &HeldBlocks,
) {
    let (Reader { tiers, range_queue, .. }, heat) = (reader, &reader.tiers.ranges.heat);
    let ColdRange { keys, name, bytes, affinity } = cold;
    if range_queue.warm(tiers, name) {
        return;
    }
    let cell = heat.miss(name, bytes);
    let is_pinned = tiers.keyspaces.placement_of(&keys.start) == Placement::Fast;
    let is_worth_a_seek = is_pinned || heat.is_repeated(cell);
    let is_wanted = is_pinned
        || ((is_worth_a_seek || affinity == Affinity::Strong)
            && range_queue.wants(cell)
            && heat.valuer(&tiers.heat).admits(cell, bytes));
    let held = is_wanted.then(|| match bytes <= tiers.budget.range_promotions / 4 {
        true => held.gather(slow, &coverage.gaps_in(keys.clone())),
        false => HeldBlocks::default(),
    });
    let request = |held| RangeRequest { keys, name, cell, bytes, held, is_explicit: false };
    let held = held.filter(|held| is_worth_a_seek || held.is_whole);
    if !held.is_some_and(|held| range_queue.offer(tiers, request(held))) {
        heat.leave(name, cell);
    }
}
