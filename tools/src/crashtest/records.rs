//! Keys and values, each made from numbers so that the oracle need keep only numbers.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use fastrand::Rng;

/// Values are cut from it, which is far quicker than drawing each. Few of those in a block overlap.
static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut noise = vec![0; 2 << 20];
    Rng::with_seed(0).fill(&mut noise);
    noise
});

/// A keyspace. 0 is the default one, and each other is named by its number.
pub(super) type KeyspaceId = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct KeyId {
    pub(super) space: KeyspaceId,
    pub(super) number: u32,
}

impl KeyId {
    /// Keys sort as their numbers do. A few are long.
    pub(super) fn bytes(self) -> Vec<u8> {
        let mut key = self.number.to_be_bytes().to_vec();
        key.resize(if self.number % 61 == 7 { 200 } else { 4 + self.number as usize % 13 }, b'k');
        key
    }

    pub(super) fn parse(space: KeyspaceId, key: &[u8]) -> Option<Self> {
        Some(Self { space, number: u32::from_be_bytes(*key.first_chunk()?) })
            .filter(|id| id.bytes() == key)
    }
}

pub(super) fn time(millis: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(millis)
}

/// No two writes share one, so a value tells which write it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ValueId {
    pub(super) serial: u32,
    pub(super) len: u32,
    /// The simulated time at which it expires, or 0 for never.
    pub(super) expires: u32,
}

impl ValueId {
    /// Stands for every empty value.
    pub(super) const EMPTY: Self = Self { serial: 0, len: 0, expires: 0 };
    pub(super) const MIN_LEN: u32 = 8;

    /// Half of all values compress, and half do not.
    pub(super) fn bytes(self) -> Vec<u8> {
        let mut value = vec![0; self.len as usize];
        if let Some((front, rest)) = value.split_first_chunk_mut() {
            *front = (u64::from(self.expires) << 32 | u64::from(self.serial)).to_le_bytes();
            let noisy = (rest.len() >> (self.serial % 2)).min(NOISE.len());
            let start = Rng::with_seed(self.serial.into()).usize(..=NOISE.len() - noisy);
            rest[..noisy].copy_from_slice(&NOISE[start..][..noisy]);
        }
        value
    }

    pub(super) fn parse(value: &[u8]) -> Option<Self> {
        let front = value.first_chunk().map_or(0, |front| u64::from_le_bytes(*front));
        let id =
            Self { serial: front as u32, len: value.len() as u32, expires: (front >> 32) as u32 };
        Some(id).filter(|id| id.bytes() == value)
    }

    pub(super) fn expiry(self) -> Option<SystemTime> {
        (self.expires > 0).then(|| time(self.expires.into()))
    }

    pub(super) fn has_expired(self, now: u64) -> bool {
        (1..=now).contains(&self.expires.into())
    }
}
