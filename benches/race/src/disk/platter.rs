//! A FUSE file that serves one request at a time from memory, and charges for it as an HDD does.
//!
//! Beside it is a control file. Reading that gives the work so far, and writing a byte turns the
//! delays on or off.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, UNIX_EPOCH};

use fuser::{
    Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo, LockOwner,
    OpenFlags, ReplyAttr, ReplyData, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyWrite, Request,
    WriteFlags,
};

use super::Work;

pub const DISK: &str = "disk";
pub const CONTROL: &str = "control";
const DISK_NODE: INodeNo = INodeNo(2);
const CONTROL_NODE: INodeNo = INodeNo(3);
const FOR_EVER: Duration = Duration::from_secs(1 << 20);

const SEEK: Duration = Duration::from_millis(8);
/// 200 MB/s.
const NANOS_A_BYTE: u64 = 5;
/// Memory is taken in these units, as they are first written.
const TRACK: usize = 1 << 20;

pub struct Platter {
    size: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    tracks: HashMap<u64, Box<[u8]>>,
    /// Where the last request ended.
    head: u64,
    delays: bool,
    work: Work,
}

impl State {
    fn read(&mut self, offset: u64, len: usize) -> Vec<u8> {
        self.charge(offset, len);
        self.work.reads += 1;
        self.work.read_bytes += len as u64;
        let mut bytes = Vec::with_capacity(len);
        for (track, range) in pieces(offset, len) {
            match self.tracks.get(&track) {
                Some(track) => bytes.extend_from_slice(&track[range]),
                None => bytes.resize(bytes.len() + range.len(), 0),
            }
        }
        bytes
    }

    fn write(&mut self, offset: u64, mut bytes: &[u8]) {
        self.charge(offset, bytes.len());
        self.work.written_bytes += bytes.len() as u64;
        for (track, range) in pieces(offset, bytes.len()) {
            let piece;
            (piece, bytes) = bytes.split_at(range.len());
            self.tracks.entry(track).or_insert_with(|| vec![0; TRACK].into())[range]
                .copy_from_slice(piece);
        }
    }

    fn charge(&mut self, offset: u64, len: usize) {
        let seeks = std::mem::replace(&mut self.head, offset + len as u64) != offset;
        self.work.seeks += u64::from(seeks);
        if self.delays {
            std::thread::sleep(
                SEEK * seeks.into() + Duration::from_nanos(len as u64 * NANOS_A_BYTE),
            );
        }
    }
}

/// The tracks that a request crosses, and its part of each.
fn pieces(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
    let (size, end) = (TRACK as u64, offset + len as u64);
    (offset / size..end.div_ceil(size)).map(move |track| {
        let start = track * size;
        (track, (offset.max(start) - start) as usize..(end.min(start + size) - start) as usize)
    })
}

impl Platter {
    pub fn new(size: u64) -> Self {
        Self { size, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn attributes(&self, ino: INodeNo) -> FileAttr {
        FileAttr {
            ino,
            size: if ino == DISK_NODE { self.size } else { 0 },
            blocks: 0,
            atime: UNIX_EPOCH,
            mtime: UNIX_EPOCH,
            ctime: UNIX_EPOCH,
            crtime: UNIX_EPOCH,
            kind: if ino == INodeNo::ROOT { FileType::Directory } else { FileType::RegularFile },
            perm: 0o700,
            nlink: 1,
            uid: 0,
            gid: 0,
            rdev: 0,
            flags: 0,
            blksize: 4096,
        }
    }
}

impl Filesystem for Platter {
    fn lookup(&self, _: &Request, _: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match name.to_str() {
            Some(DISK) => reply.entry(&FOR_EVER, &self.attributes(DISK_NODE), Generation(0)),
            Some(CONTROL) => reply.entry(&FOR_EVER, &self.attributes(CONTROL_NODE), Generation(0)),
            _ => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&FOR_EVER, &self.attributes(ino));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(FileHandle(0), FopenFlags::FOPEN_DIRECT_IO);
    }

    fn read(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        if ino == DISK_NODE {
            return reply.data(&self.state().read(offset, size as usize));
        }
        // Of one length, so that a second read of it finds the end.
        let report = format!("{:<200}", serde_json::json!(self.state().work).to_string());
        let rest = report.as_bytes().get(offset as usize..).unwrap_or_default();
        reply.data(&rest[..rest.len().min(size as usize)]);
    }

    fn write(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        match ino {
            DISK_NODE => self.state().write(offset, data),
            _ => self.state().delays = data != [0],
        }
        reply.written(data.len() as u32);
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        reply.ok();
    }
}
