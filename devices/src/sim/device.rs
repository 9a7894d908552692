//! A process's handle on a simulated disk.

use std::io::{self, ErrorKind};
use std::ops::Range;

use nix::errno::Errno;
use parking_lot::MutexGuard;

use super::disk::Disk;
use super::faults::IoKind;
use super::machine::{Machine, State};
use crate::aligned::check_request;
use crate::device::{Device, DeviceInfo, IoPath, ReadRequest};

/// A disk of a [`Machine`], until the next crash.
///
/// It refuses a request that is misaligned or out of range with [`ErrorKind::InvalidInput`], and
/// likewise a write to space that was discarded and has not been allocated again.
pub struct SimDevice {
    machine: Machine,
    name: String,
    index: usize,
    life: u64,
    info: DeviceInfo,
}

impl SimDevice {
    pub(super) fn open(machine: &Machine, name: &str) -> Self {
        let mut state = machine.state();
        let info = DeviceInfo {
            path: name.into(),
            alignment: if state.sector <= 4096 { 512 } else { state.sector },
            sector: state.sector,
            fixed_size: false,
            io_path: IoPath::Simulated,
            fallback_reason: None,
        };
        let index = state.index_of(name);
        Self { machine: machine.clone(), name: name.to_owned(), index, life: state.life, info }
    }

    /// The machine's state, if this handle's process is still alive.
    fn state(&self) -> io::Result<MutexGuard<'_, State>> {
        let state = self.machine.state();
        if state.is_alive(self.life) { Ok(state) } else { Err(Errno::EIO.into()) }
    }

    fn disk<'a>(&self, state: &'a mut State) -> &'a mut Disk {
        &mut state.disks[self.index].1
    }

    fn check(&self, state: &mut State, offset: u64, bytes: &[u8]) -> io::Result<()> {
        check_request(offset, bytes, self.info.alignment)?;
        self.check_within(state, offset, bytes.len() as u64)
    }

    fn check_within(&self, state: &mut State, offset: u64, len: u64) -> io::Result<()> {
        let size = self.disk(state).bytes().len() as u64;
        if offset + len > size {
            let problem = format!("{len} bytes at offset {offset}: the disk ends at {size}");
            return Err(io::Error::new(ErrorKind::InvalidInput, problem));
        }
        Ok(())
    }

    fn admit(&self, state: &mut State, kind: IoKind, offset: u64, len: usize) -> io::Result<()> {
        let admitted = state.faults.admit(&self.name, kind, offset, len);
        if admitted { Ok(()) } else { Err(Errno::EIO.into()) }
    }
}

impl Device for SimDevice {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.disk(&mut *self.state()?).bytes().len() as u64)
    }

    fn grow(&self, size: u64) -> io::Result<()> {
        let state = &mut *self.state()?;
        let old_size = self.disk(state).bytes().len() as u64;
        let added = size.saturating_sub(old_size);
        self.admit(state, IoKind::Grow, old_size, added as usize)?;
        check_room(state, added)?;
        self.disk(state).grow(size as usize);
        Ok(())
    }

    fn discard(&self, range: Range<u64>) -> io::Result<()> {
        let (state, len) = (&mut *self.state()?, range.end - range.start);
        self.check_within(state, range.start, len)?;
        let outcome = self.admit(state, IoKind::Discard, range.start, len as usize);
        let done = if outcome.is_ok() { len } else { state.rng.u64(..=len) };
        let (start, State { disks, rng, .. }) = (range.start as usize, state);
        disks[self.index].1.discard(start..start + done as usize, rng);
        outcome
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        let (state, len) = (&mut *self.state()?, range.end - range.start);
        self.check_within(state, range.start, len)?;
        self.admit(state, IoKind::Grow, range.start, len as usize)?;
        let range = range.start as usize..range.end as usize;
        let added = self.disk(state).holes_in(range.clone()).map(|hole| hole.len() as u64).sum();
        check_room(state, added)?;
        self.disk(state).allocate(range);
        Ok(())
    }

    fn holes(&self) -> io::Result<Vec<Range<u64>>> {
        let mut holes = Vec::<Range<u64>>::new();
        for hole in self.disk(&mut *self.state()?).holes_in(0..usize::MAX) {
            match holes.last_mut() {
                Some(last) if last.end == hole.start as u64 => last.end = hole.end as u64,
                _ => holes.push(hole.start as u64..hole.end as u64),
            }
        }
        Ok(holes)
    }

    fn read(&self, requests: &mut [ReadRequest<'_>]) -> io::Result<()> {
        for ReadRequest { offset, buffer } in requests {
            self.machine.hook.call(&self.name);
            let state = &mut *self.state()?;
            self.check(state, *offset, buffer)?;
            self.admit(state, IoKind::Read, *offset, buffer.len())?;
            buffer.copy_from_slice(&self.disk(state).bytes()[*offset as usize..][..buffer.len()]);
        }
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let state = &mut *self.state()?;
        self.check(state, offset, bytes)?;
        let range = offset as usize..offset as usize + bytes.len();
        if let Some(hole) = self.disk(state).holes_in(range).next() {
            let problem = format!("a write to {hole:?}, which was discarded and not allocated");
            return Err(io::Error::new(ErrorKind::InvalidInput, problem));
        }
        let outcome = self.admit(state, IoKind::Write, offset, bytes.len());
        let (mut start, mut end) = (0, bytes.len());
        if outcome.is_err() {
            // Usually a prefix is applied, but the pieces of a long write can land in any order.
            let unit = self.info.alignment;
            end = state.rng.usize(..=end / unit) * unit;
            if state.rng.u8(..4) == 0 {
                start = state.rng.usize(..=end / unit) * unit;
            }
        }
        self.disk(state).write(offset as usize + start, &bytes[start..end]);
        outcome
    }

    fn sync(&self) -> io::Result<()> {
        let state = &mut *self.state()?;
        self.admit(state, IoKind::Sync, 0, 0)?;
        self.disk(state).sync();
        Ok(())
    }
}

fn check_room(state: &State, added: u64) -> io::Result<()> {
    let used: u64 = state.disks.iter().map(|(_, disk)| disk.occupied() as u64).sum();
    let room = state.space_limit.unwrap_or(isize::MAX as u64).saturating_sub(used);
    if added > room { Err(Errno::ENOSPC.into()) } else { Ok(()) }
}
