//! A disk's bytes, and what power loss does to those not yet synced.

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;

/// What a disk holds now, and enough to undo every change since its last sync.
#[derive(Clone)]
pub(super) struct Disk {
    bytes: Vec<u8>,
    sector: usize,
    /// For each unsynced write of a sector, oldest first: the sector's offset, and where its
    /// earlier content is in `saved`.
    undo: Vec<(usize, usize)>,
    saved: Vec<u8>,
    /// The size before each unsynced growth, oldest first.
    earlier_sizes: Vec<usize>,
    /// The offsets of the sectors that have no space.
    holes: BTreeSet<usize>,
    /// For each unsynced discard or allocation, oldest first: the sectors that it changed.
    toggled: Vec<Vec<usize>>,
}

impl Disk {
    /// A disk on which `bytes` are durable.
    pub(super) fn new(bytes: Vec<u8>, sector: usize) -> Self {
        Self {
            bytes,
            sector,
            undo: Vec::new(),
            saved: Vec::new(),
            earlier_sizes: Vec::new(),
            holes: BTreeSet::new(),
            toggled: Vec::new(),
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn grow(&mut self, size: usize) {
        if size > self.bytes.len() {
            self.earlier_sizes.push(self.bytes.len());
            self.bytes.resize(size, 0);
        }
    }

    /// The bytes that take space.
    pub(super) fn occupied(&self) -> usize {
        self.bytes.len() - self.holes.len() * self.sector
    }

    /// The sectors that `range` touches and that have no space.
    pub(super) fn holes_in(&self, range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let start =
            if range.is_empty() { range.end } else { range.start - range.start % self.sector };
        self.holes.range(start..range.end).map(|&start| start..start + self.sector)
    }

    /// The whole sectors in `range` lose their space, and hold zeros, garbage or what they held.
    pub(super) fn discard(&mut self, range: Range<usize>, rng: &mut Rng) {
        let start = range.start.next_multiple_of(self.sector);
        let whole = start..start.max(range.end - range.end % self.sector);
        if rng.u8(..8) > 0 && !whole.is_empty() {
            let mut left = vec![0; whole.len()];
            if rng.u8(..4) == 0 {
                rng.fill(&mut left);
            }
            self.write(start, &left);
        }
        let changed =
            whole.step_by(self.sector).filter(|&start| self.holes.insert(start)).collect();
        self.toggled.push(changed);
    }

    pub(super) fn allocate(&mut self, range: Range<usize>) {
        let changed: Vec<_> = self.holes_in(range).map(|hole| hole.start).collect();
        changed.iter().for_each(|start| _ = self.holes.remove(start));
        self.toggled.push(changed);
    }

    /// Puts at risk the whole of every sector that it touches.
    pub(super) fn write(&mut self, offset: usize, bytes: &[u8]) {
        if bytes.is_empty() {
            return;
        }
        for start in (offset - offset % self.sector..offset + bytes.len()).step_by(self.sector) {
            let at = self.saved.len();
            let end = self.bytes.len().min(start + self.sector);
            self.undo.push((start, at));
            self.saved.extend_from_slice(&self.bytes[start..end]);
            // The disk may end inside the sector, and grow later.
            self.saved.resize(at + self.sector, 0);
        }
        self.bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    pub(super) fn sync(&mut self) {
        self.undo.clear();
        self.saved.clear();
        self.earlier_sizes.clear();
        self.toggled.clear();
    }

    /// Damages the medium itself, so that undoing a write does not repair it.
    pub(super) fn flip_bit(&mut self, offset: usize, bit: u8) {
        self.bytes[offset] ^= 1 << bit;
        let within = offset % self.sector;
        for (_, at) in self.undo.iter().filter(|(start, _)| *start == offset - within) {
            self.saved[at + within] ^= 1 << bit;
        }
    }

    /// Settles the fate of everything unsynced. What remains is durable.
    pub(super) fn lose_power(&mut self, severity: Severity, rng: &mut Rng) {
        self.undo.sort_unstable();
        let seed = rng.u64(..);
        for versions in self.undo.chunk_by(|a, b| a.0 == b.0) {
            let start = versions[0].0;
            let cluster = (start / severity.cluster.max(self.sector)) as u64;
            let rng = &mut Rng::with_seed(Rng::with_seed(seed ^ cluster).u64(..));
            if rng.f64() >= severity.harmed {
                continue;
            }
            let end = self.bytes.len().min(start + self.sector);
            let sector = &mut self.bytes[start..end];
            let version = |index: usize| &self.saved[versions[index].1..][..end - start];
            let old = version(severity.rewind(versions.len(), rng));
            if rng.f64() >= severity.torn {
                sector.copy_from_slice(old);
            } else if rng.f64() < severity.garbled && version(0).iter().any(|&byte| byte != 0) {
                rng.fill(sector);
            } else {
                let split = rng.usize(..sector.len());
                let lost = if rng.bool() { split..sector.len() } else { 0..split };
                sector[lost.clone()].copy_from_slice(&old[lost]);
            }
        }
        if !self.earlier_sizes.is_empty() && rng.f64() < severity.shrunk {
            self.bytes.truncate(self.earlier_sizes[severity.rewind(self.earlier_sizes.len(), rng)]);
        }
        if !self.toggled.is_empty() && rng.f64() < severity.shrunk {
            let kept = severity.rewind(self.toggled.len(), rng);
            for start in self.toggled.drain(kept..).flatten() {
                if !self.holes.remove(&start) {
                    self.holes.insert(start);
                }
            }
        }
        self.holes.split_off(&(self.bytes.len() - self.bytes.len() % self.sector));
        self.sync();
    }
}

/// The probabilities of one power loss on one disk.
///
/// They vary, since a fixed mix would almost never keep, or drop, the whole of a long write.
#[derive(Clone, Copy)]
pub(super) struct Severity {
    /// That a sector is not kept.
    harmed: f64,
    /// That a harmed sector is torn and not dropped.
    torn: f64,
    /// That a torn sector which held data is left as garbage.
    garbled: f64,
    /// That growth is undone, and that discards and allocations are.
    shrunk: f64,
    /// That a loss goes back to any earlier state, and not straight to the synced one.
    partial: f64,
    /// Sectors within one stretch of this many bytes share their fate, as when whole writes are
    /// reordered. Otherwise the two copies of anything would seldom be lost together.
    cluster: usize,
}

impl Severity {
    pub(super) fn random(rng: &mut Rng) -> Self {
        let cluster = if rng.bool() { 0 } else { 32 << 10 };
        let mixed = Self {
            harmed: rng.f64(),
            torn: rng.f64(),
            garbled: 0.25,
            shrunk: 0.25,
            partial: 0.5,
            cluster,
        };
        match rng.u8(..8) {
            0 => Self { harmed: 0.0, shrunk: 0.0, ..mixed },
            1 => Self { harmed: 1.0, torn: 0.0, shrunk: 0.5, partial: 0.0, ..mixed },
            2 => Self { harmed: 0.01, shrunk: 0.0, ..mixed },
            3 => Self { harmed: 0.1, shrunk: 0.0, ..mixed },
            4 => Self { torn: 0.0, ..mixed },
            5 => Self { harmed: 1.0, torn: 1.0, garbled: 1.0, ..mixed },
            _ => mixed,
        }
    }

    /// Picks one of `count` earlier states, of which the first is the synced one.
    fn rewind(self, count: usize, rng: &mut Rng) -> usize {
        if rng.f64() < self.partial { rng.usize(..count) } else { 0 }
    }
}
