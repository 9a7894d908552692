//! ARC, from Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache" (2003).
//!
//! One LRU queue holds the records seen once, and another those seen again. Each has a ghost queue
//! of the keys that it evicted, and a hit there moves capacity toward it.

use super::Queue;

#[derive(Default)]
pub(super) struct Arc {
    records: usize,
    /// The size that `recent` aims for.
    target: f64,
    recent: Queue,
    frequent: Queue,
    recent_ghosts: Queue,
    frequent_ghosts: Queue,
}

impl Arc {
    pub(super) fn new(records: usize) -> Self {
        Self { records, ..Self::default() }
    }

    pub(super) fn access(&mut self, id: u32) -> bool {
        if self.frequent.to_back(&id) {
            return true;
        }
        if self.recent.remove(&id) {
            self.frequent.insert(id);
            return true;
        }
        let (recent, frequent) =
            (self.recent_ghosts.len() as f64, self.frequent_ghosts.len() as f64);
        if self.recent_ghosts.remove(&id) {
            self.target = (self.target + (frequent / recent).max(1.0)).min(self.records as f64);
            self.evict(false);
            self.frequent.insert(id);
        } else if self.frequent_ghosts.remove(&id) {
            self.target = (self.target - (recent / frequent).max(1.0)).max(0.0);
            self.evict(true);
            self.frequent.insert(id);
        } else {
            self.make_room_for_a_stranger();
            self.recent.insert(id);
        }
        false
    }

    fn make_room_for_a_stranger(&mut self) {
        let seen_once = self.recent.len() + self.recent_ghosts.len();
        let known = seen_once + self.frequent.len() + self.frequent_ghosts.len();
        if self.recent.len() == self.records {
            self.recent.pop_front();
        } else if known >= self.records {
            if seen_once == self.records {
                self.recent_ghosts.pop_front();
            } else if known == 2 * self.records {
                self.frequent_ghosts.pop_front();
            }
            self.evict(false);
        }
    }

    fn evict(&mut self, recent_loses_a_tie: bool) {
        let recent = self.recent.len() as f64;
        let is_over = recent > self.target || (recent_loses_a_tie && recent == self.target);
        if (is_over && !self.recent.is_empty()) || self.frequent.is_empty() {
            self.recent_ghosts.extend(self.recent.pop_front());
        } else {
            self.frequent_ghosts.extend(self.frequent.pop_front());
        }
    }
}
