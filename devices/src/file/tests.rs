//! Outcomes that a healthy kernel gives too rarely to wait for.

use std::collections::VecDeque;
use std::io::ErrorKind;

use nix::errno::Errno;

use super::transfer::Transfer;
use super::*;

/// A queue over memory whose attempts end as a script says, and in full once it runs out.
struct Scripted<'a> {
    medium: Vec<u8>,
    script: VecDeque<Result<usize, Errno>>,
    held: VecDeque<Transfer<'a>>,
    /// The offset of each attempt, and how many were held once it was pushed.
    pushes: Vec<(u64, usize)>,
}

impl Scripted<'_> {
    fn new(script: &[Result<usize, Errno>]) -> Self {
        let script = script.iter().copied().collect();
        Self { medium: (0..64).collect(), script, held: VecDeque::new(), pushes: Vec::new() }
    }

    fn offsets(&self) -> Vec<u64> {
        self.pushes.iter().map(|push| push.0).collect()
    }
}

impl<'a> Queue<'a> for Scripted<'a> {
    const DEPTH: usize = 3;

    fn push(&mut self, transfer: Transfer<'a>) {
        let (Transfer::Read(offset, _) | Transfer::Write(offset, _)) = transfer;
        self.held.push_back(transfer);
        self.pushes.push((offset, self.held.len()));
    }

    fn pop(&mut self, wanted: usize) -> Option<(Transfer<'a>, io::Result<usize>)> {
        let mut transfer = self.held.pop_front()?;
        assert!(wanted <= self.held.len() + 1, "this wait would never end");
        let outcome = self.script.pop_front().unwrap_or(Ok(transfer.len()));
        let count = outcome.unwrap_or(0);
        match &mut transfer {
            Transfer::Read(at, to) => {
                to[..count].copy_from_slice(&self.medium[*at as usize..][..count]);
            }
            Transfer::Write(at, from) => {
                self.medium[*at as usize..][..count].copy_from_slice(&from[..count]);
            }
        }
        Some((transfer, outcome.map_err(io::Error::from)))
    }
}

fn reads(buffer: &mut [u8], each: usize) -> impl Iterator<Item = Transfer<'_>> {
    (0..)
        .step_by(each)
        .zip(buffer.chunks_mut(each))
        .map(move |(at, chunk): (u64, _)| Transfer::read(at as usize / each, at, chunk))
}

#[test]
fn short_and_interrupted_reads_resume_where_they_stopped() {
    let mut buffer = [0; 16];
    let mut queue = Scripted::new(&[Ok(3), Err(Errno::EINTR), Ok(5), Err(Errno::EAGAIN)]);
    queue.run(reads(&mut buffer, 16), 1, &mut None).unwrap();
    assert_eq!(queue.offsets(), [0, 3, 3, 8, 8]);
    drop(queue);
    assert!(buffer.into_iter().eq(0..16));
}

#[test]
fn a_listener_has_each_read_whole_as_soon_as_it_is() {
    let (mut buffer, mut heard) = ([0; 4], Vec::new());
    let mut listener = |number, bytes: &[u8]| heard.push((number, bytes.to_vec()));
    Scripted::new(&[Ok(1)]).run(reads(&mut buffer, 2), 1, &mut Some(&mut listener)).unwrap();
    assert_eq!(heard, [(1, vec![2, 3]), (0, vec![0, 1])]);
}

#[test]
fn short_direct_writes_resume_at_an_aligned_offset() {
    let mut queue = Scripted::new(&[Ok(6), Ok(4)]);
    queue.run([Transfer::Write(8, b"abcdefghijklmnop")].into_iter(), 4, &mut None).unwrap();
    assert_eq!(queue.offsets(), [8, 12, 16]);
    assert_eq!(&queue.medium[7..25], b"\x07abcdefghijklmnop\x18");
}

#[test]
fn empty_reads_and_writes_are_errors() {
    let read = Scripted::new(&[Ok(4), Ok(0)]).run(reads(&mut [0; 8], 8), 1, &mut None);
    assert_eq!(read.unwrap_err().kind(), ErrorKind::UnexpectedEof);
    let write = Scripted::new(&[Ok(0)]).run([Transfer::Write(0, b"ab")].into_iter(), 1, &mut None);
    assert_eq!(write.unwrap_err().kind(), ErrorKind::WriteZero);
}

#[test]
fn a_batch_starts_in_order_and_refills_as_requests_complete() {
    let mut buffer = [0; 6];
    let mut queue = Scripted::new(&[]);
    queue.run(reads(&mut buffer, 1), 1, &mut None).unwrap();
    assert_eq!(queue.pushes, [(0, 1), (1, 2), (2, 3), (3, 3), (4, 3), (5, 3)]);
}

#[test]
fn an_error_waits_for_requests_in_flight_and_starts_no_more() {
    let mut buffer = [0; 6];
    let mut queue = Scripted::new(&[Err(Errno::EIO), Err(Errno::EBADF)]);
    let error = queue.run(reads(&mut buffer, 1), 1, &mut None).unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::EIO));
    assert!(queue.held.is_empty());
    assert_eq!(queue.offsets(), [0, 1, 2]);
}

/// An alignment of one is a lie, for which the kernel takes O_DIRECT and then refuses requests.
/// `None` on a filesystem with no alignment of its own, such as tmpfs.
fn open_misinformed(path: &Path, uring: bool) -> Option<FileDevice> {
    let strict = tempfile::tempfile_in(path.parent().unwrap()).unwrap();
    strict.set_len(4096).unwrap();
    set_direct(&strict, true).ok()?;
    strict.write_at(&[1], 1).err()?;
    let options = FileOptions { create: true, uring, ..FileOptions::default() };
    let geometry = Geometry {
        alignment: 1,
        sector: 1,
        fixed_size: false,
        buffered_only: false,
        hides_allocation: false,
    };
    Some(FileDevice::probe(path, LockedFile::open(path, &options).unwrap(), &geometry, &options))
}

#[test]
fn o_direct_refused_at_the_probe_read_falls_back_at_open() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [7; 8192]).unwrap();
    let Some(device) = open_misinformed(file.path(), false) else { return };
    assert_eq!(device.info().io_path, crate::IoPath::PreadBuffered);
    device.write(1, b"abc").unwrap();
}

#[test]
fn o_direct_refused_at_the_first_read_of_a_new_file_falls_back_then() {
    for uring in [true, false] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let Some(device) = open_misinformed(file.path(), uring) else { return };
        std::fs::write(&file, b"abcdef").unwrap();
        let mut buffer = [0; 3];
        device.read(&mut [ReadRequest { offset: 1, buffer: &mut buffer }]).unwrap();
        assert_eq!(&buffer, b"bcd");
        assert!(!device.fallbacks.uses(Feature::Direct));
        assert!(device.info().fallback_reason.as_ref().unwrap().contains("O_DIRECT"));
    }
}
