//! The parsers of what users give the tools, with seeds, for the targets in `fuzz/`.
//!
//! Input is only parsed. No job is run, no path in it is opened, and no socket is used.

mod arguments;
mod files;

use std::io::Write;
use std::path::Path;

use thermocline::mutation::Parsers;

use crate::{bench, serve};

/// The parsers of text.
pub fn texts() -> Parsers {
    vec![
        ("imports", files::imports()),
        ("traces", files::traces()),
        ("job_files", bench::fuzzing::job_files()),
        ("redis_requests", serve::fuzzing::requests()),
        ("glob_patterns", serve::fuzzing::patterns()),
        ("quantities", arguments::quantities()),
        ("policies", arguments::policies()),
        ("generators", arguments::generators()),
        ("command_lines", arguments::command_lines()),
    ]
}

/// Decompression, which may take far more memory than its input.
pub fn compressed() -> Parsers {
    vec![("compressed", files::compressed())]
}

/// Calls `read` with the path of a file that holds `bytes`.
#[expect(clippy::unwrap_used, reason = "it fails by panicking, as a test does")]
pub fn in_a_file<T>(bytes: &[u8], read: impl FnOnce(&Path) -> T) -> T {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    read(file.path())
}
