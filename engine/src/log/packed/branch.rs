//! Children in key order, and the fences that part them.

use std::ops::RangeInclusive;

use crate::keys::Key;

const HEAD_LEN: usize = size_of::<u64>() - 1;

/// The least key that may be in a child. Its parts are ordered as the key is.
pub(super) struct Fence {
    /// The key's first bytes, padded with zeros, and then how many there were.
    head: u64,
    rest: Box<[u8]>,
}

#[inline]
fn parts(key: &[u8]) -> (u64, &[u8]) {
    if let Some(word) = key.first_chunk() {
        return (u64::from_be_bytes(*word) & !0xff | HEAD_LEN as u64, &key[HEAD_LEN..]);
    }
    let (front, rest) = key.split_at(key.len().min(HEAD_LEN));
    let mut head = [0; HEAD_LEN + 1];
    head[..front.len()].copy_from_slice(front);
    head[HEAD_LEN] = front.len() as u8;
    (u64::from_be_bytes(head), rest)
}

impl Fence {
    pub(super) fn new(key: &[u8]) -> Self {
        let (head, rest) = parts(key);
        Self { head, rest: rest.into() }
    }

    /// What it takes beyond its own size.
    pub(super) fn heap_bytes(&self) -> usize {
        self.rest.len()
    }
}

/// It has one child at least, and a fence before each but the first. The fences' heads are kept by
/// themselves: a search then stays within a few cache lines, where a `BTreeMap` misses on each level.
pub(super) struct Branch<T> {
    heads: Vec<u64>,
    rests: Vec<Box<[u8]>>,
    pub(super) children: Vec<T>,
}

impl<T: Default> Default for Branch<T> {
    fn default() -> Self {
        Self { heads: Vec::new(), rests: Vec::new(), children: vec![T::default()] }
    }
}

impl<T> Branch<T> {
    /// The child in which `key` belongs.
    #[inline]
    pub(super) fn find(&self, key: &[u8]) -> usize {
        let (head, rest) = parts(key);
        let end = self.heads.partition_point(|&other| other <= head);
        if self.heads[..end].last() != Some(&head) {
            return end;
        }
        let start = self.heads[..end].partition_point(|&other| other < head);
        start + self.rests[start..end].partition_point(|other| &other[..] <= rest)
    }

    /// The children in which any of `keys` belong.
    pub(super) fn spanning(&self, keys: &RangeInclusive<&[u8]>) -> &[T] {
        &self.children[self.find(keys.start())..=self.find(keys.end())]
    }

    /// `None` for the last child.
    pub(super) fn fence_after(&self, at: usize) -> Option<Key> {
        let head = self.heads.get(at)?.to_be_bytes();
        Some([&head[..head[HEAD_LEN].into()], &self.rests[at]].concat()[..].into())
    }

    pub(super) fn insert_after(&mut self, at: usize, fence: Fence, child: T) {
        self.heads.insert(at, fence.head);
        self.rests.insert(at, fence.rest);
        self.children.insert(at + 1, child);
    }

    /// A neighbour takes over its keys. The only child stays.
    pub(super) fn remove(&mut self, at: usize) -> Option<(Fence, T)> {
        let fence = (self.children.len() > 1).then(|| self.take_fence(at.saturating_sub(1)))?;
        Some((fence, self.children.remove(at)))
    }

    /// Moves the upper half of two or more children into a new branch.
    pub(super) fn split(&mut self) -> (Fence, Self) {
        let at = self.children.len() / 2;
        let upper = Self {
            heads: self.heads.split_off(at),
            rests: self.rests.split_off(at),
            children: self.children.split_off(at),
        };
        let fence = self.take_fence(at - 1);
        self.heads.shrink_to_fit();
        self.rests.shrink_to_fit();
        self.children.shrink_to_fit();
        (fence, upper)
    }

    fn take_fence(&mut self, at: usize) -> Fence {
        Fence { head: self.heads.remove(at), rest: self.rests.remove(at) }
    }
}

#[cfg(test)]
mod tests {
    use super::parts;

    #[test]
    fn the_parts_of_keys_are_ordered_as_the_keys_are() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut key = || Vec::from_iter((0..rng.usize(..11)).map(|_| rng.u8(..8) / 7));
        for (a, b) in std::iter::repeat_with(|| (key(), key())).take(20_000) {
            assert_eq!(parts(&a).cmp(&parts(&b)), a.cmp(&b), "{a:?} and {b:?}");
        }
    }
}
