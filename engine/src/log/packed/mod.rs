//! An ordered map of byte strings that spends a few bytes on each pair, not a heap object.

mod branch;
mod leaf;

use std::ops::ControlFlow;

use crate::keys::{Direction, KeyRange, separator};
use branch::{Branch, Fence};
use leaf::Leaf;

const SPLIT_ABOVE: usize = 1536;
const DISSOLVE_BELOW: usize = SPLIT_ABOVE / 6;
const MOST_LEAVES_A_BRANCH: usize = if cfg!(test) { 4 } else { 512 };
/// What the tree and the allocator spend on a leaf.
const LEAF_OVERHEAD: usize = 88;

/// A value being built. Values are never empty.
pub(super) type Value = Vec<u8>;

#[derive(Default)]
pub(super) struct PackedMap {
    root: Branch<Branch<Leaf>>,
    len: u64,
    memory: usize,
    /// Reused from edit to edit.
    scratch: [Vec<u8>; 2],
}

impl PackedMap {
    pub(super) fn len(&self) -> u64 {
        self.len
    }

    pub(super) fn memory(&self) -> u64 {
        self.memory as u64
    }

    #[inline]
    pub(super) fn get(&self, key: &[u8]) -> Option<&[u8]> {
        let leaf = self.leaf_for(key);
        leaf.value(&leaf.seek(key))
    }

    /// Has the processor wait for the leaves of all `keys` at once, and not in each search.
    pub(super) fn prefetch<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) {
        Vec::from_iter(keys.map(|key| self.leaf_for(key))).into_iter().for_each(Leaf::prefetch);
    }

    #[inline]
    fn leaf_for(&self, key: &[u8]) -> &Leaf {
        let branch = &self.root.children[self.root.find(key)];
        &branch.children[branch.find(key)]
    }

    /// Calls `change` with the old value and an empty new one. If that stays empty, the key goes.
    pub(super) fn edit<T>(
        &mut self,
        key: &[u8],
        change: impl FnOnce(Option<&[u8]>, &mut Value) -> T,
    ) -> T {
        let branch_at = self.root.find(key);
        let branch = &mut self.root.children[branch_at];
        let leaf_at = branch.find(key);
        let leaf = &mut branch.children[leaf_at];
        let position = leaf.seek(key);
        let (old, [new, patch]) = (leaf.value(&position), &mut self.scratch);
        let (existed, exists, outcome) = {
            let outcome = change(old, new);
            (old.is_some(), !new.is_empty(), outcome)
        };
        self.len = self.len + u64::from(exists) - u64::from(existed);

        self.memory -= leaf.capacity();
        leaf.set(&position, key, exists.then_some(new), patch);
        self.scratch.iter_mut().for_each(empty);
        let upper = (leaf.len() > SPLIT_ABOVE).then(|| leaf.split()).flatten();
        self.memory += leaf.capacity();

        if let Some((below, above, upper)) = upper {
            let fence = Fence::new(separator(&below, &above));
            self.memory += footprint(&fence, &upper);
            branch.insert_after(leaf_at, fence, upper);
            if branch.children.len() > MOST_LEAVES_A_BRANCH {
                let (fence, upper) = branch.split();
                self.root.insert_after(branch_at, fence, upper);
            }
        } else if existed && !exists && leaf.len() < DISSOLVE_BELOW {
            self.dissolve(branch_at, leaf_at);
        }
        outcome
    }

    /// The same for the pairs of `range` that are in its first leaf, whose values `change` must not
    /// lengthen. It moves the range past them.
    pub(super) fn edit_leaf(
        &mut self,
        range: &mut KeyRange,
        mut change: impl FnMut(&[u8], &[u8], &mut Value),
    ) {
        let branch_at = self.root.find(&range.start);
        let leaf_at = self.root.children[branch_at].find(&range.start);
        let next = self.root.children[branch_at].fence_after(leaf_at);
        let next = next.or_else(|| self.root.fence_after(branch_at));
        let (leaf, [new, pairs]) =
            (&mut self.root.children[branch_at].children[leaf_at], &mut self.scratch);
        self.memory -= leaf.capacity();
        leaf.rebuild(new, pairs, |key, old, new| {
            if range.contains(key) {
                change(key, old, new)
            } else {
                new.extend_from_slice(old)
            }
            self.len -= u64::from(new.is_empty());
        });
        self.scratch.iter_mut().for_each(empty);
        self.memory += leaf.capacity();
        if leaf.len() < DISSOLVE_BELOW {
            self.dissolve(branch_at, leaf_at);
        }
        range.start = next.unwrap_or_else(|| range.end.clone());
    }

    /// Hands a leaf's pairs to a neighbour, if it has one.
    fn dissolve(&mut self, branch_at: usize, leaf_at: usize) {
        let removed = self.root.children[branch_at].remove(leaf_at).or_else(|| {
            let (fence, mut branch) = self.root.remove(branch_at)?;
            Some((fence, branch.children.pop()?))
        });
        let Some((fence, leaf)) = removed else { return };
        self.memory -= footprint(&fence, &leaf);
        for (key, value) in leaf.pairs() {
            self.len -= 1;
            self.edit(&key, |_, new| new.extend_from_slice(value));
        }
    }

    /// Visits the pairs in `range`, until `visit` breaks.
    pub(super) fn scan(
        &self,
        range: &KeyRange,
        direction: Direction,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if range.is_empty() {
            return ControlFlow::Continue(());
        }
        let keys = &range.start[..]..=&range.end[..];
        let mut leaves = self.root.spanning(&keys).iter().flat_map(|branch| branch.spanning(&keys));
        let mut visit = |key: &[u8], value: &[u8]| match range.contains(key) {
            true => visit(key, value),
            false => ControlFlow::Continue(()),
        };
        match direction {
            Direction::Forward => leaves.try_for_each(|leaf| leaf.try_for_each(&mut visit)),
            Direction::Backward => (leaves.rev().flat_map(|leaf| leaf.pairs().into_iter().rev()))
                .try_for_each(|(key, value)| visit(&key, value)),
        }
    }

    /// Visits the pairs in `range` of evenly spaced leaves, `most` at most. Returns how many pairs
    /// each of them stands for.
    pub(super) fn sample(
        &self,
        range: &KeyRange,
        most: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> f64 {
        if range.is_empty() {
            return 1.0;
        }
        let keys = &range.start[..]..=&range.end[..];
        let branches = self.root.spanning(&keys).iter().map(|branch| branch.spanning(&keys));
        let count: usize = branches.clone().map(<[_]>::len).sum();
        let step = count.div_ceil(most);
        for leaf in branches.flatten().step_by(step) {
            let _ = leaf.try_for_each(|key, value| {
                range.contains(key).then(|| visit(key, value));
                ControlFlow::<()>::Continue(())
            });
        }
        count as f64 / count.div_ceil(step) as f64
    }
}

/// The room that one long entry took is not kept.
fn empty(scratch: &mut Vec<u8>) {
    scratch.clear();
    scratch.shrink_to(4 * SPLIT_ABOVE);
}

fn footprint(fence: &Fence, leaf: &Leaf) -> usize {
    LEAF_OVERHEAD + fence.heap_bytes() + leaf.capacity()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    fn random_key(rng: &mut fastrand::Rng) -> Vec<u8> {
        let mut key = if rng.u8(..50) == 0 { vec![1; 900] } else { Vec::new() };
        key.extend((0..rng.usize(..7)).map(|_| rng.u8(..4)));
        key
    }

    fn scanned(map: &PackedMap, range: &KeyRange, direction: Direction) -> Vec<Vec<u8>> {
        let mut keys = Vec::new();
        let _ = map.scan(range, direction, |key, _| {
            keys.push(key.to_vec());
            ControlFlow::Continue(())
        });
        keys
    }

    #[test]
    fn it_behaves_as_a_btreemap_while_it_grows_and_shrinks() {
        let mut rng = fastrand::Rng::with_seed(7);
        let (mut map, mut model) = (PackedMap::default(), BTreeMap::<Vec<u8>, Vec<u8>>::new());
        for step in 0..75_000 {
            let key = random_key(&mut rng);
            let removes = rng.u8(..10) < if step / 15_000 % 2 == 0 { 2 } else { 9 };
            let value = if removes { Vec::new() } else { vec![step as u8; rng.usize(1..140)] };
            map.edit(&key, |old, new| {
                assert_eq!(old, model.get(&key).map(Vec::as_slice));
                new.extend_from_slice(&value);
            });
            if removes {
                model.remove(&key)
            } else {
                model.insert(key, value)
            };
            assert_eq!(map.len(), model.len() as u64);

            if step % 200 == 0 {
                let [start, end] = [(); 2].map(|()| random_key(&mut rng).into());
                let range = KeyRange { start, end };
                let mut keys: Vec<_> =
                    model.keys().filter(|k| range.contains(k)).cloned().collect();
                assert_eq!(scanned(&map, &range, Direction::Forward), keys);
                keys.reverse();
                assert_eq!(scanned(&map, &range, Direction::Backward), keys);
            }
        }
        let (bounds, mut range) = ([vec![0, 2], vec![3, 1]], KeyRange::all());
        (range.start, range.end) = (bounds[0][..].into(), bounds[1][..].into());
        let is_kept = |key: &[u8]| {
            key.len().is_multiple_of(3) || !(&bounds[0][..]..&bounds[1][..]).contains(&key)
        };
        while !range.is_empty() {
            map.edit_leaf(&mut range, |key, old, new| {
                new.extend(old.iter().filter(|_| key.len().is_multiple_of(3)));
            });
        }
        model.retain(|key, _| is_kept(key));
        assert_eq!(
            scanned(&map, &KeyRange::all(), Direction::Forward),
            Vec::from_iter(model.keys().cloned())
        );
        assert_eq!(map.len(), model.len() as u64);

        for (key, value) in model {
            assert_eq!(map.get(&key), Some(&value[..]));
            map.edit(&key, |_, _| ());
        }
        assert_eq!(map.root.children.iter().map(|branch| branch.children.len()).sum::<usize>(), 1);
        assert!(map.memory() < 256);
    }
}
