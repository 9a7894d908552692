//! The range deletes that may still hide something.
//!
//! They form an interval tree: a treap by the start of the range, whose nodes know how far their
//! subtree reaches. Copies share nodes, so a reader can hold one while a writer changes another.

use std::cmp::Ordering;
use std::sync::Arc;

use smallvec::SmallVec;

use super::KeyRange;
use crate::ids::Seq;

/// Deletes the versions in `range` that are older than `seq`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RangeDelete {
    pub(crate) range: KeyRange,
    pub(crate) seq: Seq,
}

impl RangeDelete {
    fn order(&self, other: &Self) -> Ordering {
        let [this, that] = [self, other].map(|it| (&it.range.start, it.seq, &it.range.end));
        this.cmp(&that)
    }

    /// A hash, so that the tree is balanced whatever the order of the deletes, and a seed replays it.
    fn priority(&self) -> u64 {
        let hash = xxhash_rust::xxh3::xxh3_64_with_seed;
        hash(&self.range.end, hash(&self.range.start, self.seq.0))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RangeDeletes {
    root: Subtree,
}

type Subtree = Option<Arc<IntervalNode>>;

#[derive(Debug)]
struct IntervalNode {
    delete: Arc<RangeDelete>,
    /// No lower than that of any node beneath it.
    priority: u64,
    children: [Subtree; 2],
    /// Of the deletes in its subtree, the one that ends last, and the latest commit.
    furthest: Arc<RangeDelete>,
    newest: Seq,
}

impl RangeDeletes {
    /// The commit of the latest.
    pub(crate) fn newest(&self) -> Seq {
        self.root.as_ref().map_or(Seq(0), |root| root.newest)
    }

    /// By the start of their ranges.
    #[cfg(any(test, feature = "internals"))]
    pub(crate) fn iter(&self) -> impl Iterator<Item = &RangeDelete> {
        self.search(|_| true, |_| true)
    }

    pub(crate) fn insert(&mut self, delete: RangeDelete) {
        let [below, above] = split(&self.root, &|other| other.order(&delete).is_lt());
        let node = IntervalNode::new(delete.priority(), delete.into(), [None, None]);
        self.root = join(&join(&below, &node), &above);
    }

    pub(crate) fn remove(&mut self, delete: &RangeDelete) {
        let [below, rest] = split(&self.root, &|other| other.order(delete).is_lt());
        let [_, above] = split(&rest, &|other| other == delete);
        self.root = join(&below, &above);
    }

    /// The first commit that deleted this version of `key` as part of a range.
    #[inline]
    pub(crate) fn deleted_at(&self, key: &[u8], version: Seq) -> Option<Seq> {
        self.root.as_ref()?;
        self.hiding(key, version).map(|delete| delete.seq).min()
    }

    /// Those that hide this version of `key`.
    pub(crate) fn hiding<'a>(
        &'a self,
        key: &'a [u8],
        version: Seq,
    ) -> impl Iterator<Item = &'a RangeDelete> {
        let reaches = move |(end, seq): Reach<'_>| key < end && version < seq;
        self.search(reaches, move |start| start <= key)
    }

    pub(crate) fn overlapping<'a>(
        &'a self,
        range: &'a KeyRange,
    ) -> impl Iterator<Item = &'a RangeDelete> {
        self.overlapping_after(range, Seq(0))
    }

    /// Those of them that were committed after `after`.
    pub(crate) fn overlapping_after<'a>(
        &'a self,
        range: &'a KeyRange,
        after: Seq,
    ) -> impl Iterator<Item = &'a RangeDelete> {
        let reaches = move |(end, seq): Reach<'_>| &range.start[..] < end && after < seq;
        self.search(reaches, move |start| start < &range.end[..] && !range.is_empty())
    }

    /// In order, for as long as they `start` early enough. It enters no subtree that falls short.
    fn search<'a>(
        &'a self,
        reaches: impl Fn(Reach<'_>) -> bool + 'a,
        starts: impl Fn(&[u8]) -> bool + 'a,
    ) -> impl Iterator<Item = &'a RangeDelete> {
        let (mut path, mut next) = (SmallVec::<[&IntervalNode; 32]>::new(), &self.root);
        std::iter::from_fn(move || {
            loop {
                while let Some(node) = next
                    && reaches((&node.furthest.range.end, node.newest))
                {
                    path.push(node);
                    next = &node.children[0];
                }
                let node = path.pop().filter(|node| starts(&node.delete.range.start))?;
                next = &node.children[1];
                if reaches((&node.delete.range.end, node.delete.seq)) {
                    return Some(&*node.delete);
                }
            }
        })
    }
}

/// The end of a range, and its commit.
type Reach<'a> = (&'a [u8], Seq);

impl IntervalNode {
    fn new(priority: u64, delete: Arc<RangeDelete>, children: [Subtree; 2]) -> Subtree {
        let (mut furthest, mut newest) = (&delete, delete.seq);
        for child in children.iter().flatten() {
            furthest = std::cmp::max_by_key(furthest, &child.furthest, |it| &it.range.end);
            newest = newest.max(child.newest);
        }
        Some(Arc::new(Self { furthest: furthest.clone(), newest, delete, priority, children }))
    }

    fn with_children(&self, children: [Subtree; 2]) -> Subtree {
        Self::new(self.priority, self.delete.clone(), children)
    }
}

/// The deletes for which `is_below` holds, which must be the first, and the rest.
fn split(tree: &Subtree, is_below: &impl Fn(&RangeDelete) -> bool) -> [Subtree; 2] {
    let Some(node) = tree else { return [None, None] };
    let [left, right] = &node.children;
    if is_below(&node.delete) {
        let [below, above] = split(right, is_below);
        [node.with_children([left.clone(), below]), above]
    } else {
        let [below, above] = split(left, is_below);
        [below, node.with_children([above, right.clone()])]
    }
}

fn join(below: &Subtree, above: &Subtree) -> Subtree {
    let (Some(left), Some(right)) = (below, above) else { return below.clone().or(above.clone()) };
    if left.priority >= right.priority {
        left.with_children([left.children[0].clone(), join(&left.children[1], above)])
    } else {
        right.with_children([join(below, &right.children[0]), right.children[1].clone()])
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn it_finds_what_a_search_of_every_range_finds() {
        let (mut deletes, mut rng) = (RangeDeletes::default(), fastrand::Rng::with_seed(3));
        let range = |rng: &mut fastrand::Rng| {
            let start = rng.u8(..200);
            KeyRange { start: [start][..].into(), end: [start + rng.u8(1..30)][..].into() }
        };
        let mut all = Vec::new();
        for seq in 1..400 {
            let (copy, before) = (deletes.clone(), all.clone());
            all.push(RangeDelete { range: range(&mut rng), seq: Seq(seq) });
            deletes.insert(all[all.len() - 1].clone());
            if all.len() > 40 {
                deletes.remove(&all.remove(rng.usize(..40)));
            }
            all.sort_by(RangeDelete::order);
            assert!(deletes.iter().eq(&all));
            assert!(copy.iter().eq(&before));

            let (key, version, range) = ([rng.u8(..)], Seq(rng.u64(..seq)), range(&mut rng));
            let newer = || all.iter().filter(|delete| delete.seq > version);
            let covering = newer().filter(|delete| delete.range.contains(&key));
            assert_eq!(deletes.deleted_at(&key, version), covering.map(|delete| delete.seq).min());
            let overlapping = newer().filter(|delete| delete.range.overlaps(&range));
            assert!(deletes.overlapping_after(&range, version).eq(overlapping));
        }
    }

    #[test]
    fn a_search_visits_few_of_many_deletes_even_under_one_that_spans_them_all() {
        let key = |number: u32| number.to_be_bytes()[..].into();
        let mut deletes = RangeDeletes::default();
        deletes.insert(RangeDelete { range: KeyRange::all(), seq: Seq(1) });
        for number in 1..5000 {
            let range = KeyRange { start: key(2 * number), end: key(2 * number + 1) };
            deletes.insert(RangeDelete { range, seq: Seq(number.into()).next() });
        }
        for wanted in [2, 5000, 9998u32].map(u32::to_be_bytes) {
            let visits = Cell::new(0);
            let reaches = |(end, _): Reach<'_>| {
                visits.set(visits.get() + 1);
                &wanted[..] < end
            };
            assert_eq!(deletes.search(reaches, |start| start <= &wanted[..]).count(), 2);
            assert!(visits.get() < 100, "{visits:?}");
        }
    }
}
