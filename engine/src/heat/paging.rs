//! Recognising a long scan that comes a page at a time.

use std::collections::VecDeque;

use crate::keys::{KeyRange, successor};

/// The scans that are remembered, since others may come between two pages.
const REMEMBERED: usize = 32;
const LONGEST_BOUND: usize = 1024;

/// The latest scans, each with the bytes of all the pages up to it.
#[derive(Default)]
pub(crate) struct PagedScans(VecDeque<(KeyRange, u64)>);

impl PagedScans {
    /// Counts a scan of `keys`. Returns the bytes of the pages that came before it.
    pub(crate) fn add(&mut self, keys: &KeyRange, bytes: u64) -> u64 {
        if keys.start.len().max(keys.end.len()) > LONGEST_BOUND {
            return 0;
        }
        let after_start = successor(&keys.start);
        // A page may start with the last key of the one before, in either direction.
        let goes_on = |(page, _): &(KeyRange, u64)| {
            let goes_back = keys.end.strip_prefix(&page.start[..]);
            page != keys
                && (page.end == keys.start
                    || page.end == after_start
                    || matches!(goes_back, Some([] | [0])))
        };
        let earlier = self.0.iter().position(goes_on).and_then(|at| self.0.remove(at));
        let before = earlier.map_or(0, |(_, bytes)| bytes);
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front((keys.clone(), before + bytes));
        before
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes_before_each(pages: &[(&[u8], &[u8])]) -> Vec<u64> {
        let mut scans = PagedScans::default();
        let add = |&(start, end): &(&[u8], &[u8])| {
            scans.add(&KeyRange { start: start.into(), end: end.into() }, 1)
        };
        pages.iter().map(add).collect()
    }

    #[test]
    fn pages_add_up_in_either_direction_and_repeats_do_not() {
        let forward: [(&[u8], &[u8]); 4] =
            [(b"a", b"c\0"), (b"x", b"y"), (b"c\0", b"e\0"), (b"e", b"g")];
        assert_eq!(bytes_before_each(&forward), [0, 0, 1, 2]);
        assert_eq!(bytes_before_each(&[(b"e", b"g"), (b"c", b"e"), (b"a", b"c\0")]), [0, 1, 2]);
        assert_eq!(bytes_before_each(&[(b"a", b"a\0"), (b"a", b"a\0")]), [0, 0]);
    }
}
