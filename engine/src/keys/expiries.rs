//! How many bytes of some records expire by when.

use std::collections::BTreeMap;

use crate::ids::Millis;

const MOST_BUCKETS: usize = 256;

/// A histogram whose buckets widen as more are needed. It takes a record to expire at the end of its bucket.
#[derive(Default)]
pub(crate) struct Expiries {
    bytes_by_end: BTreeMap<Millis, u64>,
    /// The width of a bucket, less one millisecond.
    mask: u64,
}

impl Expiries {
    pub(crate) fn add(&mut self, expires: Millis, bytes: u64) {
        *self.bytes_by_end.entry(Millis(expires.0 | self.mask)).or_default() += bytes;
        if self.bytes_by_end.len() > MOST_BUCKETS {
            self.mask = self.mask << 1 | 1;
            std::mem::take(&mut self.bytes_by_end)
                .into_iter()
                .for_each(|(end, it)| self.add(end, it));
        }
    }

    pub(crate) fn remove(&mut self, expires: Millis, bytes: u64) {
        let end = Millis(expires.0 | self.mask);
        let left = self.bytes_by_end.remove(&end).unwrap_or(0).saturating_sub(bytes);
        self.bytes_by_end.extend((left > 0).then_some((end, left)));
        if self.bytes_by_end.is_empty() {
            self.mask = 0;
        }
    }

    pub(crate) fn bytes_expired_by(&self, time: Millis) -> u64 {
        self.bytes_by_end.range(..=time).map(|(_, bytes)| bytes).sum()
    }

    /// `None` if so many never expire.
    pub(crate) fn time_to_expire(&self, mut bytes: u64) -> Option<Millis> {
        let (&end, _) = self.bytes_by_end.iter().find(|&(_, &in_bucket)| {
            bytes = bytes.saturating_sub(in_bucket);
            bytes == 0
        })?;
        Some(end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_small_and_close_although_one_record_expires_much_later() {
        let mut expiries = Expiries::default();
        expiries.add(Millis(1 << 50), 1);
        (0..100_000).for_each(|time| expiries.add(Millis(time), 1));
        assert!(expiries.bytes_by_end.len() <= MOST_BUCKETS);
        assert!((49_000..=50_000).contains(&expiries.bytes_expired_by(Millis(50_000))));
        assert!((49_999..51_000).contains(&expiries.time_to_expire(50_000).unwrap().0));
        (0..100_000).for_each(|time| expiries.remove(Millis(time), 1));
        assert_eq!(
            (expiries.time_to_expire(1).is_some(), expiries.time_to_expire(2)),
            (true, None)
        );
    }
}
