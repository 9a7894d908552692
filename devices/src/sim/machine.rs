//! The handle through which a test runs, crashes and inspects a machine.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};

use super::bucket::{Objects, SimBucket};
use super::device::SimDevice;
use super::disk::{Disk, Severity};
use super::faults::{Failing, Faults, IoEvent, IoKind};
use super::hook::{HookSlot, ReadHook};
use super::staging::{SimStaging, StagingArea};
use crate::device::Staging;

/// Named disks and one staging area, which crash together, and a bucket. Clones share the machine.
///
/// Requests to all disks are numbered in one sequence, from zero. Those of a dead process, and
/// those refused as invalid, have no number.
#[derive(Clone)]
pub struct Machine {
    state: Arc<Mutex<State>>,
    pub(super) hook: Arc<HookSlot>,
}

#[derive(Clone)]
pub(super) struct State {
    pub(super) rng: Rng,
    pub(super) sector: usize,
    /// Counts the crashes. A handle works only in the life in which it was opened.
    pub(super) life: u64,
    /// In order of creation. None is removed, so a handle keeps an index.
    pub(super) disks: Vec<(String, Disk)>,
    pub(super) staging: StagingArea,
    pub(super) bucket: Objects,
    pub(super) faults: Faults,
    pub(super) space_limit: Option<u64>,
}

impl State {
    pub(super) fn is_alive(&self, life: u64) -> bool {
        life == self.life && !self.faults.halted
    }

    /// The index of a disk, which is created if it is new.
    pub(super) fn index_of(&mut self, name: &str) -> usize {
        self.disks.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
            self.disks.push((name.to_owned(), Disk::new(Vec::new(), self.sector)));
            self.disks.len() - 1
        })
    }

    fn disk(&mut self, name: &str) -> &mut Disk {
        let index = self.index_of(name);
        &mut self.disks[index].1
    }

    fn kill(&mut self) {
        self.life += 1;
        self.faults.halted = false;
        self.faults.halt_at = None;
    }
}

impl Machine {
    /// A machine with no disks yet. `sector` is 512 or 4,096, with an alignment of 512, or 16,384,
    /// with an alignment of the same.
    pub fn new(seed: u64, sector: usize) -> Self {
        debug_assert!(matches!(sector, 512 | 4096 | 16384));
        Self::with_state(State {
            rng: Rng::with_seed(seed),
            sector,
            life: 0,
            disks: Vec::new(),
            staging: StagingArea::default(),
            bucket: Objects::default(),
            faults: Faults::default(),
            space_limit: None,
        })
    }

    /// An independent copy of everything but the read hook, with the same random future.
    pub fn fork(&self) -> Self {
        Self::with_state(self.state().clone())
    }

    /// Gives the machine another random future.
    pub fn reseed(&self, seed: u64) {
        self.state().rng.seed(seed);
    }

    fn with_state(state: State) -> Self {
        Self { state: Arc::new(Mutex::new(state)), hook: Arc::default() }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Opens a disk, which is empty if it is new.
    pub fn disk(&self, name: &str) -> Arc<SimDevice> {
        Arc::new(SimDevice::open(self, name))
    }

    /// Opens the bucket.
    pub fn bucket(&self) -> Arc<SimBucket> {
        Arc::new(SimBucket::open(self))
    }

    /// What is in the bucket, by name.
    pub fn objects(&self) -> BTreeMap<String, Arc<[u8]>> {
        self.state().bucket.stored.clone()
    }

    /// Lets every failed request that is still on its way to the bucket take effect.
    pub fn land_stragglers(&self) {
        self.state().bucket.land_stragglers();
    }

    /// Opens the staging area. If it had another size, it starts again from zeros.
    pub fn staging(&self, size: usize) -> Box<dyn Staging> {
        Box::new(SimStaging::open(self, size))
    }

    /// Kills the process: open disks fail from now on, and open staging ignores writes. Unsynced
    /// writes stay unsynced. A halt, reached or planned, is cleared; other faults remain.
    pub fn kill(&self) {
        self.state().kill();
    }

    /// Kills the process, then keeps, drops or tears each unsynced sector, may undo unsynced
    /// growth, discards and allocations, and leaves anything at all in staging.
    pub fn power_loss(&self) {
        let state = &mut *self.state();
        state.kill();
        for (_, disk) in &mut state.disks {
            disk.lose_power(Severity::random(&mut state.rng), &mut state.rng);
        }
        state.staging.lose_power(&mut state.rng);
    }

    /// The requests so far, which is the number of the next.
    pub fn io_count(&self) -> u64 {
        self.state().faults.count
    }

    /// Makes the process die at request `number`: it fails, as does all that follows, and staging
    /// ignores writes. If it is a write, part of it may be applied.
    pub fn halt_at(&self, number: u64) {
        self.state().faults.halt_at = Some(number);
    }

    /// Whether the halt has been reached since the last crash.
    pub fn is_halted(&self) -> bool {
        self.state().faults.halted
    }

    /// Fails request `number` with EIO. Part of a failed write may be applied, and a failed sync
    /// leaves the writes unsynced.
    pub fn fail_at(&self, number: u64) {
        self.state().faults.fail_at.push(number);
    }

    /// Fails one disk's next request of one kind, in the same way.
    pub fn fail_next(&self, name: &str, kind: IoKind) {
        self.state().faults.fail_next.push((name.to_owned(), kind));
    }

    /// Fails one disk's requests, in the same way, until this is called again.
    pub fn set_failing(&self, name: &str, failing: Failing) {
        self.state().faults.failing.insert(name.to_owned(), failing);
    }

    /// The disk and kind of the last request that was failed or halted at.
    pub fn last_fault(&self) -> Option<(String, IoKind)> {
        self.state().faults.last.clone()
    }

    /// Caps the space that the disks occupy. Growth or allocation beyond it finds the storage full.
    pub fn limit_space(&self, limit: Option<u64>) {
        self.state().space_limit = limit;
    }

    /// Calls `hook` before each read request is served, with no lock held. Reads made while it
    /// runs do not call it.
    pub fn on_read(&self, hook: Option<ReadHook>) {
        self.hook.set(hook);
    }

    /// A disk's size, less what has been discarded.
    pub fn occupied(&self, name: &str) -> u64 {
        self.state().disk(name).occupied() as u64
    }

    /// What a read of the whole disk would see.
    pub fn contents(&self, name: &str) -> Vec<u8> {
        self.state().disk(name).bytes().to_vec()
    }

    /// Replaces a disk's contents and size, durably.
    pub fn set_contents(&self, name: &str, bytes: Vec<u8>) {
        let mut state = self.state();
        *state.disk(name) = Disk::new(bytes, state.sector);
    }

    /// Flips one bit, durably. The byte must be on the disk, and `bit` below 8.
    pub fn flip_bit(&self, name: &str, byte_offset: u64, bit: u8) {
        self.state().disk(name).flip_bit(byte_offset as usize, bit);
    }

    /// Starts to record requests, forgetting any recorded before.
    pub fn start_trace(&self) {
        self.state().faults.trace = Some(Vec::new());
    }

    /// The requests since [`start_trace`](Self::start_trace).
    pub fn trace(&self) -> Vec<IoEvent> {
        self.state().faults.trace.clone().unwrap_or_default()
    }
}
