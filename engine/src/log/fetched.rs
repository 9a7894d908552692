//! Bytes of a segment, from wherever they were.

use std::ops::Deref;

use crate::device::Chunk;

pub(super) enum Fetched {
    Device(Chunk),
    Memory(Vec<u8>),
}

impl Deref for Fetched {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Device(chunk) => chunk,
            Self::Memory(bytes) => bytes,
        }
    }
}
