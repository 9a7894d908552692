//! What an extent's bytes are spent on. Its counts of rows cannot tell, because rows differ in size.

use crate::encoding::{Decoder, Put};
use crate::ids::Millis;
use crate::keys::{Expiries, Version};

/// By the bytes of its rows, before compression.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Makeup {
    /// About the fewest rows that are half of it.
    pub(crate) heavy_rows: u32,
    /// What tombstones, and the versions beneath a key's newest, take of it.
    pub(crate) obsolete_percent: u8,
    /// When half of it will have expired.
    pub(crate) half_expired: Option<Millis>,
}

impl Makeup {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.heavy_rows);
        out.put_u8(self.obsolete_percent);
        out.put_option(self.half_expired, |out, time| out.put_varint(time.0));
    }

    pub(super) fn decode(reader: &mut Decoder<'_>) -> Option<Self> {
        Some(Self {
            heavy_rows: reader.varint()?,
            obsolete_percent: reader.u8().filter(|&percent| percent <= 100)?,
            half_expired: reader.option(|reader| reader.varint().map(Millis))?,
        })
    }
}

#[derive(Default)]
pub(super) struct MakeupBuilder {
    /// The rows and their bytes, by the logarithm of a row's length.
    by_size: [(u64, u64); 32],
    obsolete: u64,
    expiries: Expiries,
}

impl MakeupBuilder {
    /// `len` is not 0.
    pub(super) fn add(&mut self, version: Version, is_newest: bool, len: u64) {
        let (rows, bytes) = &mut self.by_size[len.ilog2().min(31) as usize];
        (*rows, *bytes) = (*rows + 1, *bytes + len);
        self.obsolete += if is_newest && version.is_value() { 0 } else { len };
        version.expires.into_iter().for_each(|expires| self.expiries.add(expires, len));
    }

    pub(super) fn finish(self, last_expiry: Millis) -> Makeup {
        let total: u64 = self.by_size.iter().map(|(_, bytes)| bytes).sum();
        let (mut heavy_rows, mut wanted) = (0, total.div_ceil(2));
        for (rows, bytes) in self.by_size.into_iter().rev() {
            heavy_rows += (rows * wanted.min(bytes)).div_ceil(bytes.max(1));
            wanted -= wanted.min(bytes);
        }
        Makeup {
            heavy_rows: heavy_rows as u32,
            obsolete_percent: (100 * self.obsolete / total.max(1)) as u8,
            half_expired: self
                .expiries
                .time_to_expire(total.div_ceil(2))
                .map(|it| it.min(last_expiry)),
        }
    }
}
