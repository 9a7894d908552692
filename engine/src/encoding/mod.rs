//! The encoding that every stored structure uses: little-endian integers, LEB128 varints and
//! length-prefixed byte strings.

mod salt;

pub(crate) use salt::Salt;

/// A version of everything that is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    One = 1,
    /// Adds fast runs, indexes in pages, and a manifest that is appended to.
    Two = 2,
}

impl Format {
    /// What is written. A store with a later one is refused.
    pub(crate) const CURRENT: Self = Self::Two;
}

/// Appends encoded fields to a buffer.
pub(crate) trait Put {
    fn put_bytes(&mut self, bytes: &[u8]);

    fn put_u8(&mut self, byte: u8);

    fn put_u32(&mut self, number: u32) {
        self.put_bytes(&number.to_le_bytes());
    }

    fn put_u64(&mut self, number: u64) {
        self.put_bytes(&number.to_le_bytes());
    }

    #[inline]
    fn put_varint(&mut self, number: impl Into<u64>) {
        let mut rest = number.into();
        while rest >= 0x80 {
            self.put_u8(rest as u8 | 0x80);
            rest >>= 7;
        }
        self.put_u8(rest as u8);
    }

    fn put_len(&mut self, len: usize) {
        self.put_varint(len as u64);
    }

    fn put_string(&mut self, bytes: &[u8]) {
        self.put_len(bytes.len());
        self.put_bytes(bytes);
    }

    fn put_list<T>(&mut self, items: &[T], mut put_item: impl FnMut(&mut Self, &T)) {
        self.put_len(items.len());
        items.iter().for_each(|item| put_item(self, item));
    }

    fn put_option<T>(&mut self, item: Option<T>, put_item: impl FnOnce(&mut Self, T)) {
        self.put_u8(item.is_some().into());
        if let Some(item) = item {
            put_item(self, item);
        }
    }
}

impl Put for Vec<u8> {
    #[inline]
    fn put_bytes(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }

    #[inline]
    fn put_u8(&mut self, byte: u8) {
        self.push(byte);
    }
}

impl<const N: usize> Put for smallvec::SmallVec<[u8; N]>
where
    [u8; N]: smallvec::Array<Item = u8>,
{
    fn put_bytes(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }

    fn put_u8(&mut self, byte: u8) {
        self.push(byte);
    }
}

/// Measures an encoding without making it.
#[derive(Default)]
pub(crate) struct Measure(pub(crate) usize);

impl Put for Measure {
    #[inline]
    fn put_varint(&mut self, number: impl Into<u64>) {
        self.0 += (number.into() | 1).ilog2() as usize / 7 + 1;
    }

    fn put_bytes(&mut self, bytes: &[u8]) {
        self.0 += bytes.len();
    }

    fn put_u8(&mut self, _: u8) {
        self.0 += 1;
    }
}

/// Takes fields off the front of a buffer. Every method gives `None` for malformed input.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Decoder<'a>(pub(crate) &'a [u8]);

impl<'a> Decoder<'a> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(crate) fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    #[inline]
    pub(crate) fn u8(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub(crate) fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub(crate) fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    #[inline(always)]
    pub(crate) fn varint<T: TryFrom<u64>>(&mut self) -> Option<T> {
        let mut byte = self.u8()?;
        let (mut number, mut shift) = (u64::from(byte & 0x7f), 7);
        while byte >= 0x80 {
            byte = self.u8()?;
            number |= u64::from(byte & 0x7f).checked_shl(shift)?;
            shift += 7;
        }
        number.try_into().ok()
    }

    #[inline]
    pub(crate) fn string(&mut self) -> Option<&'a [u8]> {
        let len = self.varint()?;
        self.bytes(len)
    }

    /// Allocates only for the items that are really there, whatever the stored count claims.
    pub(crate) fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        let count = self.varint().filter(|&count: &usize| count <= self.0.len())?;
        (0..count).map(|_| item(self)).collect()
    }

    pub(crate) fn option<T>(
        &mut self,
        item: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<Option<T>> {
        match self.u8()? {
            0 => Some(None),
            1 => item(self).map(Some),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn varints_round_trip_at_every_width() {
        for number in (0..64).flat_map(|bit| [(1u64 << bit) - 1, 1 << bit]).chain([u64::MAX]) {
            let mut bytes = Vec::new();
            bytes.put_varint(number);
            let mut reader = Decoder(&bytes);
            assert_eq!(reader.varint(), Some(number));
            assert!(reader.is_empty());
            let mut measure = Measure::default();
            measure.put_varint(number);
            assert_eq!(measure.0, bytes.len());
        }
    }

    #[test]
    fn malformed_varints_are_refused() {
        assert_eq!(Decoder(&[0x80]).varint::<u64>(), None);
        assert_eq!(Decoder(&[0xff; 11]).varint::<u64>(), None);
        assert_eq!(Decoder(&[0x80, 0x02]).varint::<u8>(), None);
    }
}
