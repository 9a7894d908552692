//! Running the calling test again, in a process of its own.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, thread};

const PATH: &str = "THERMOCLINE_TEST_CHILD_PATH";

/// In a child, the path that it was given.
pub(crate) fn path() -> Option<PathBuf> {
    env::var_os(PATH).map(Into::into)
}

pub(crate) fn spawn(path: &Path) -> Child {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap()]).env(PATH, path);
    command.stdout(Stdio::piped()).spawn().unwrap()
}

pub(crate) fn assert_passes(child: Child) {
    let output = child.wait_with_output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains(" 1 passed"), "{}: {report}", output.status);
}

/// Runs `body` in a child, on an empty directory.
pub(crate) fn run(body: impl FnOnce(&Path)) {
    match path() {
        Some(path) => body(&path),
        None => {
            let directory = tempfile::tempdir().unwrap();
            assert_passes(spawn(directory.path()));
        }
    }
}
