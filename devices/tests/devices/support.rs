//! What several groups of tests need.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, io, thread};

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter, SeccompRule};
use tempfile::TempDir;
use thermocline_devices::{AlignedBuf, Device, FileDevice, FileOptions, ReadRequest};

/// A path in a new directory beside the build, which is more often on a real disk than `/tmp` is.
pub(crate) fn scratch() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let path = directory.path().join("file");
    (directory, path)
}

pub(crate) fn create(path: &Path) -> FileDevice {
    FileDevice::open(path, &FileOptions { create: true, ..FileOptions::default() }).unwrap()
}

pub(crate) fn write(device: &dyn Device, offset: usize, bytes: &[u8]) -> io::Result<()> {
    let mut buffer = AlignedBuf::zeroed(bytes.len(), device.info().alignment);
    buffer.copy_from_slice(bytes);
    device.write(offset as u64, &buffer)
}

pub(crate) fn read(device: &dyn Device, offset: usize, len: usize) -> io::Result<Vec<u8>> {
    let mut buffer = AlignedBuf::zeroed(len, device.info().alignment);
    buffer.fill(0xEE);
    device.read(&mut [ReadRequest { offset: offset as u64, buffer: &mut buffer }])?;
    Ok(buffer.to_vec())
}

/// From now on, `syscall` fails with `errno` in this thread and those that it starts: always if
/// there are no rules, or else when one matches.
pub(crate) fn refuse(syscall: i64, rules: Vec<SeccompRule>, errno: i32) {
    let (refusal, arch) = (SeccompAction::Errno(errno as u32), env::consts::ARCH.try_into());
    let rules = [(syscall, rules)].into();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, refusal, arch.unwrap());
    seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
}

/// Runs `body` in a thread with no ring yet, whose seccomp filters end with it.
pub(crate) fn in_thread(body: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(body).join().unwrap());
}

/// Runs the calling test again in a process of its own, and there runs `body` on a scratch path.
pub(crate) fn in_process(body: impl FnOnce(&Path)) {
    const PATH: &str = "THERMOCLINE_TEST_CHILD_PATH";
    if let Some(path) = env::var_os(PATH) {
        return body(path.as_ref());
    }
    let (_directory, path) = scratch();
    let mut child = Command::new(env::current_exe().unwrap());
    child.args(["--exact", thread::current().name().unwrap()]).env(PATH, path);
    let output = child.output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains(" 1 passed"), "{}: {report}", output.status);
}
