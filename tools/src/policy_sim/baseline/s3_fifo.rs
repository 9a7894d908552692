//! S3-FIFO, from Yang and others, "FIFO queues are all you need for cache eviction" (2023).
//!
//! A new record waits in a small queue. If it is hit there, or comes back while a ghost
//! queue remembers it, it joins the main queue, where each hit buys it another round.

use std::collections::VecDeque;

use super::Queue;

const MOST_CREDIT: u8 = 3;

pub(super) struct S3Fifo {
    records: usize,
    small_records: usize,
    small: VecDeque<u32>,
    main: VecDeque<u32>,
    ghosts: Queue,
    /// By id, for the resident records.
    credits: Vec<Option<u8>>,
}

impl S3Fifo {
    pub(super) fn new(records: usize, id_limit: usize) -> Self {
        Self {
            records,
            small_records: (records / 10).max(1),
            small: VecDeque::new(),
            main: VecDeque::new(),
            ghosts: Queue::default(),
            credits: vec![None; id_limit],
        }
    }

    pub(super) fn access(&mut self, id: u32) -> bool {
        if let Some(credit) = &mut self.credits[id as usize] {
            *credit = MOST_CREDIT.min(*credit + 1);
            return true;
        }
        let is_remembered = self.ghosts.remove(&id);
        while self.small.len() + self.main.len() == self.records {
            match self.small.len() >= self.small_records {
                true => self.advance_small(),
                false => self.advance_main(),
            }
        }
        if is_remembered { &mut self.main } else { &mut self.small }.push_back(id);
        self.credits[id as usize] = Some(0);
        false
    }

    fn advance_small(&mut self) {
        let Some(id) = self.small.pop_front() else { return };
        let credit = &mut self.credits[id as usize];
        *credit = (*credit > Some(0)).then_some(0);
        if credit.is_some() {
            return self.main.push_back(id);
        }
        self.ghosts.insert(id);
        if self.ghosts.len() > self.records - self.small_records {
            self.ghosts.pop_front();
        }
    }

    fn advance_main(&mut self) {
        let Some(id) = self.main.pop_front() else { return };
        let credit = &mut self.credits[id as usize];
        *credit = credit.and_then(|credit| credit.checked_sub(1));
        if credit.is_some() {
            self.main.push_back(id);
        }
    }
}
