//! Telling what has been asked for lately from what has not.

use std::sync::atomic::{AtomicU32, Ordering};

use crate::keys::KeyHash;

const REMEMBERED: usize = 4096;

/// By hash, a part of the hash. A newer one takes an older one's place.
pub(crate) struct Repeats(Box<[AtomicU32]>);

impl Default for Repeats {
    fn default() -> Self {
        Self(std::iter::repeat_with(AtomicU32::default).take(REMEMBERED).collect())
    }
}

impl Repeats {
    /// Returns whether it was there already.
    pub(crate) fn insert(&self, hash: KeyHash) -> bool {
        let mark = (hash.0 >> u32::BITS) as u32;
        self.0[hash.0 as usize % REMEMBERED].swap(mark, Ordering::Relaxed) == mark
    }
}
