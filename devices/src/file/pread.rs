//! The path that is always allowed: one blocking system call a transfer.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::transfer::{Queue, Transfer};

/// A queue of one, served by `pread` and `pwrite`.
pub(super) struct Blocking<'a> {
    file: &'a File,
    held: Option<Transfer<'a>>,
}

impl<'a> Blocking<'a> {
    pub(super) fn new(file: &'a File) -> Self {
        Self { file, held: None }
    }
}

impl<'a> Queue<'a> for Blocking<'a> {
    const DEPTH: usize = 1;

    fn push(&mut self, transfer: Transfer<'a>) {
        self.held = Some(transfer);
    }

    fn pop(&mut self, _wanted: usize) -> Option<(Transfer<'a>, io::Result<usize>)> {
        let mut transfer = self.held.take()?;
        let outcome = match &mut transfer {
            Transfer::Read(offset, buffer) => self.file.read_at(buffer, *offset),
            Transfer::Write(offset, bytes) => self.file.write_at(bytes, *offset),
        };
        Some((transfer, outcome))
    }
}
