//! How many entries of each size the index has, by the length of their newest record.

use super::usage::ENTRY_OVERHEAD;

/// A class is for the lengths below a power of two.
#[derive(Default)]
pub(crate) struct SizeClasses([SizeClass; u32::BITS as usize]);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SizeClass {
    pub(crate) entries: u64,
    /// What they take in the log.
    pub(crate) bytes: u64,
}

impl SizeClasses {
    /// Those that are shorter than `limit`, a power of two.
    pub(crate) fn below(&self, limit: u32) -> SizeClass {
        self.0[..limit.ilog2() as usize].iter().fold(SizeClass::default(), |sum, class| SizeClass {
            entries: sum.entries + class.entries,
            bytes: sum.bytes + class.bytes,
        })
    }

    #[inline]
    pub(super) fn replace(&mut self, old: Option<u32>, new: Option<u32>, key_len: usize) {
        for (len, sign) in [(old, -1), (new, 1)] {
            if let Some(len) = len {
                let class = &mut self.0[len.max(1).ilog2() as usize];
                let bytes = u64::from(len) + key_len as u64 + ENTRY_OVERHEAD;
                class.entries = class.entries.wrapping_add_signed(sign);
                class.bytes = class.bytes.wrapping_add_signed(sign * bytes as i64);
            }
        }
    }
}
