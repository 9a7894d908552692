//! A growing buffer for megabytes of short-lived data.

use std::ops::{Deref, DerefMut, Range};

use thermocline_devices::AlignedBuf;

/// Unlike a `Vec`, it can be written to a device as it is, and gives its memory back when dropped.
pub(crate) struct Arena {
    buffer: AlignedBuf,
    alignment: usize,
    len: usize,
}

impl Arena {
    pub(crate) fn new(capacity: usize, alignment: usize) -> Self {
        Self { buffer: AlignedBuf::zeroed(capacity, alignment), alignment, len: 0 }
    }

    /// Returns where the bytes went.
    pub(crate) fn push(&mut self, bytes: &[u8]) -> Range<usize> {
        let start = self.len;
        self.extend_to(start + bytes.len());
        self[start..].copy_from_slice(bytes);
        start..self.len
    }

    /// Adds zeros.
    pub(crate) fn extend_to(&mut self, len: usize) {
        if len > self.buffer.len() {
            let mut larger = AlignedBuf::zeroed(len + len / 2, self.alignment);
            larger[..self.len].copy_from_slice(self);
            self.buffer = larger;
        }
        self.len = self.len.max(len);
    }
}

impl Deref for Arena {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[..self.len]
    }
}

impl DerefMut for Arena {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[..self.len]
    }
}
