//! Simulated staging: whole after a kill, anything after power loss.

use fastrand::Rng;

use super::machine::Machine;
use crate::device::Staging;

const PAGE: usize = 4096;

/// The kernel is taken to write a page back before one in this many changes to it.
const WRITEBACK: u8 = 8;

#[derive(Clone, Default)]
struct Image {
    bytes: Vec<u8>,
    cursor: u64,
}

/// The staging file as the page cache has it, and as the disk does.
#[derive(Clone, Default)]
pub(super) struct StagingArea {
    cached: Image,
    written_back: Image,
}

impl StagingArea {
    pub(super) fn lose_power(&mut self, rng: &mut Rng) {
        let Self { cached, written_back } = self;
        match rng.u8(..8) {
            0 => {}
            1 => cached.bytes.fill(0),
            2 => rng.fill(&mut cached.bytes),
            3 => cached.bytes.copy_from_slice(&written_back.bytes),
            _ => {
                let harmed = rng.f64();
                let older = written_back.bytes.chunks(PAGE);
                for (page, older) in cached.bytes.chunks_mut(PAGE).zip(older) {
                    match (rng.f64() < harmed).then(|| rng.u8(..8)) {
                        None => {}
                        Some(0) => page.fill(0),
                        Some(1) => rng.fill(page),
                        Some(_) => page.copy_from_slice(older),
                    }
                }
            }
        }
        let size = cached.bytes.len() as u64;
        cached.cursor = match rng.u8(..8) {
            0 => 0,
            1 => rng.u64(..),
            2 => u64::MAX - rng.u64(..=size),
            3 => cached.cursor.wrapping_add(rng.u64(..=2 * size)).wrapping_sub(size),
            4 | 5 => written_back.cursor,
            _ => cached.cursor,
        };
        written_back.bytes.copy_from_slice(&cached.bytes);
        written_back.cursor = cached.cursor;
    }
}

/// A process's handle on the staging area.
pub(super) struct SimStaging {
    machine: Machine,
    life: u64,
    size: usize,
}

impl SimStaging {
    pub(super) fn open(machine: &Machine, size: usize) -> Self {
        let mut state = machine.state();
        if state.staging.cached.bytes.len() != size && !state.faults.halted {
            let zeros = || Image { bytes: vec![0; size], cursor: 0 };
            state.staging = StagingArea { cached: zeros(), written_back: zeros() };
        }
        Self { machine: machine.clone(), life: state.life, size }
    }
}

impl Staging for SimStaging {
    fn size(&self) -> usize {
        self.size
    }

    fn read(&self, offset: usize, buffer: &mut [u8]) {
        let state = self.machine.state();
        let bytes = &state.staging.cached.bytes;
        if bytes.len() == self.size {
            buffer.copy_from_slice(&bytes[offset..][..buffer.len()]);
        } else {
            // A dead process's handle, on an area that has another size by now.
            buffer.fill(0);
        }
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) {
        let state = &mut *self.machine.state();
        if !state.is_alive(self.life) {
            return;
        }
        let StagingArea { cached, written_back } = &mut state.staging;
        for start in (offset - offset % PAGE..offset + bytes.len()).step_by(PAGE) {
            if state.rng.u8(..WRITEBACK) == 0 {
                let page = start..self.size.min(start + PAGE);
                written_back.bytes[page.clone()].copy_from_slice(&cached.bytes[page]);
            }
        }
        cached.bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    fn cursor(&self) -> u64 {
        self.machine.state().staging.cached.cursor
    }

    fn set_cursor(&mut self, cursor: u64) {
        let state = &mut *self.machine.state();
        if !state.is_alive(self.life) {
            return;
        }
        if state.rng.u8(..WRITEBACK) == 0 {
            state.staging.written_back.cursor = state.staging.cached.cursor;
        }
        state.staging.cached.cursor = cursor;
    }
}
