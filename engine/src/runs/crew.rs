//! Compressing several blocks at once, on the cores that the machine has to spare.
//!
//! A block's bytes do not depend on who compressed it. So a store with no threads writes the same
//! runs, and a seed replays it.

use std::num::NonZeroUsize;
use std::thread;

use parking_lot::Mutex;

use super::codec::{Codec, Compressor};
use crate::layout::Shape;

/// The codec that has saved space, and what it wrote.
pub(super) type Compressed = Option<(Codec, Vec<u8>)>;

/// With fewer bytes to compress, a thread would spend much of its time on starting.
const LEAST_FOR_A_THREAD: usize = 64 << 10;

/// About what a compressor takes.
const TABLES: usize = 384 << 10;

/// How many threads may compress one run, its writer among them.
#[derive(Clone, Copy)]
pub(crate) struct Staffing {
    pub(crate) most_threads: NonZeroUsize,
    /// Asked before each batch.
    pub(crate) spare_cores: fn() -> usize,
}

impl Staffing {
    pub(crate) const ALONE: Self = Self { most_threads: NonZeroUsize::MIN, spare_cores: || 0 };

    /// The tables of their codecs may take as much memory as an extent, beyond those of two threads.
    pub(super) fn within(self, shape: Shape) -> Self {
        let affordable = NonZeroUsize::MIN.saturating_add(1 + shape.extent_size as usize / TABLES);
        Self { most_threads: self.most_threads.min(affordable), ..self }
    }
}

pub(super) struct Crew {
    codec: Codec,
    staffing: Staffing,
    own: Compressor,
    /// One for each helper that there has been.
    helpers: Vec<Compressor>,
}

impl Crew {
    pub(super) fn new(codec: Codec, staffing: Staffing) -> Self {
        Self { codec, staffing, own: Compressor::new(codec), helpers: Vec::new() }
    }

    /// In the order of `blocks`. No helper outlives the call.
    pub(super) fn compress(&mut self, blocks: &[&[u8]]) -> Vec<Compressed> {
        let helpers = self.helpers_for(blocks);
        if helpers == 0 {
            return blocks.iter().map(|block| self.own.compress(block)).collect();
        }
        self.helpers.resize_with(helpers.max(self.helpers.len()), || Compressor::new(self.codec));
        let mut results = vec![None; blocks.len()];
        let queue = Mutex::new(blocks.iter().zip(&mut results));
        let work = |compressor: &mut Compressor| {
            for (block, result) in std::iter::from_fn(|| queue.lock().next()) {
                *result = compressor.compress(block);
            }
        };
        thread::scope(|scope| {
            for compressor in &mut self.helpers[..helpers] {
                // If it cannot start, the others do its share.
                let _ = thread::Builder::new()
                    .name("thermo-compress".into())
                    .spawn_scoped(scope, || work(compressor));
            }
            work(&mut self.own);
        });
        results
    }

    fn helpers_for(&self, blocks: &[&[u8]]) -> usize {
        let shares = blocks.iter().map(|block| block.len()).sum::<usize>() / LEAST_FOR_A_THREAD;
        match shares.min(blocks.len()).min(self.staffing.most_threads.get()) {
            0 | 1 => 0,
            threads => (threads - 1).min((self.staffing.spare_cores)()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn helpers_write_what_one_thread_would() {
        let mut rng = fastrand::Rng::with_seed(1);
        let block = |number: u8| {
            Vec::from_iter((0..32 << 10).map(|_| rng.u8(..=number.saturating_mul(16))))
        };
        let blocks = Vec::from_iter((0..20).map(block));
        let blocks = Vec::from_iter(blocks.iter().map(Vec::as_slice));
        let alone = Crew::new(Codec::Gzip, Staffing::ALONE).compress(&blocks);
        assert!(alone[0].is_some() && alone[19].is_none());

        let most_threads = NonZeroUsize::new(4).unwrap();
        for (spare_cores, helpers) in [((|| 1) as fn() -> usize, 1), (|| 31, 3)] {
            let mut crew = Crew::new(Codec::Gzip, Staffing { most_threads, spare_cores });
            assert!(crew.compress(&blocks) == alone && crew.compress(&blocks) == alone);
            assert_eq!(crew.helpers.len(), helpers);
        }
    }
}
