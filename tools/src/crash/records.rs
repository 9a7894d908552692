//! Keys and values, each made from a number so that the oracle need keep only numbers.

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct KeyId(pub(super) u32);

impl KeyId {
    /// Keys sort as their ids do. A few are long.
    pub(super) fn bytes(self) -> Vec<u8> {
        let mut key = self.0.to_be_bytes().to_vec();
        key.resize(if self.0 % 61 == 7 { 200 } else { 4 + self.0 as usize % 13 }, b'k');
        key
    }

    pub(super) fn parse(key: &[u8]) -> Option<Self> {
        Some(Self(u32::from_be_bytes(*key.first_chunk()?))).filter(|id| id.bytes() == key)
    }
}

/// No two writes share one, so a value tells which write it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ValueId {
    pub(super) serial: u32,
    pub(super) len: u32,
}

impl ValueId {
    /// Stands for every empty value.
    pub(super) const EMPTY: Self = Self { serial: 0, len: 0 };
    pub(super) const MIN_LEN: u32 = 4;

    /// Half of all values compress, and half do not.
    pub(super) fn bytes(self) -> Vec<u8> {
        let mut value = vec![0; self.len as usize];
        if let Some((serial, rest)) = value.split_first_chunk_mut() {
            *serial = self.serial.to_le_bytes();
            let noisy = rest.len() >> (self.serial % 2);
            Rng::with_seed(self.serial.into()).fill(&mut rest[..noisy]);
        }
        value
    }

    pub(super) fn parse(value: &[u8]) -> Option<Self> {
        let serial = value.first_chunk().map_or(0, |serial| u32::from_le_bytes(*serial));
        Some(Self { serial, len: value.len() as u32 }).filter(|id| id.bytes() == value)
    }
}
