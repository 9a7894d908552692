//! One seek pays for the neighbours, in the regions where they tend to be read too.

use fastrand::Rng;

use super::owners::{Owners, ROWS_EACH, row_key, slow_reads};
use crate::support::{MIB, Rig, get, small};

/// In each of two regions.
const OWNERS: u64 = 1500;
const HOT: u64 = 60;

/// A get's neighbours are known only if the block cache can take their block. The fast tier stays far
/// from full, or it would rightly give up the rows that are never read.
fn cold_store() -> Rig {
    let rig = Rig::with(0, small().fast_capacity(4 * MIB).slow_capacity(16 * MIB));
    Owners::ingest(&rig, 0..2 * OWNERS);
    rig
}

/// In the lower region. Each phase has others.
fn hot_owner(nth: u64, phase: u64) -> u64 {
    nth * (OWNERS / HOT) + phase * 12
}

/// Half of the gets go to the `lower` owners, and half anywhere in the upper region. Only even rows
/// are read, so an odd one can come to the fast tier only as a neighbour.
fn read_even_rows(rig: &Rig, rng: &mut Rng, lower: impl Fn(&mut Rng) -> u64) {
    for _ in 0..60 {
        for _ in 0..25 {
            for owner in [lower(rng), OWNERS + rng.u64(..OWNERS)] {
                get(rig, row_key(owner, rng.u64(..ROWS_EACH / 2) * 2)).unwrap();
            }
        }
        rig.settle().unwrap();
    }
}

#[test]
fn neighbours_are_promoted_where_heat_is_clustered_and_not_where_it_is_scattered() {
    let (mut rig, mut rng) = (cold_store(), Rng::with_seed(0));
    read_even_rows(&rig, &mut rng, |rng| rng.u64(..OWNERS));
    (0..2).for_each(|phase| read_even_rows(&rig, &mut rng, |rng| hot_owner(rng.u64(..HOT), phase)));
    let is_covered = |&owner: &u64| rig.is_covered(row_key(owner, 7)..row_key(owner, 8)).unwrap();
    let strays = (OWNERS..2 * OWNERS).filter(is_covered).count() as u64;

    rig.reopen();
    let read_odd_row = |nth| drop(get(&rig.without_heat(), row_key(hot_owner(nth, 1), 7)));
    let reads = slow_reads(&rig, || (0..HOT).for_each(read_odd_row));
    assert!(reads <= HOT / 4 && strays <= OWNERS / 5, "{reads} reads, {strays} strays");
}

#[test]
fn scattered_hot_records_are_promoted_without_their_neighbours() {
    let rig = cold_store();
    let mut rng = Rng::with_seed(0);
    let hot =
        Vec::from_iter((0..1000).map(|_| row_key(rng.u64(..2 * OWNERS), rng.u64(..ROWS_EACH))));
    for _ in 0..100 {
        (0..60).for_each(|_| drop(get(&rig, &hot[rng.usize(..hot.len())]).unwrap()));
        rig.settle().unwrap();
    }
    let migration = rig.stats().migration;
    assert!((800..1300).contains(&migration.promoted), "{migration:?}");
}
