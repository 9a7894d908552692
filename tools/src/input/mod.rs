//! Text files as people save them: compressed or not, in any encoding, with any line endings.
//!
//! Bytes pass through `decompress`, `lines` and `rows`. Memory does not grow with a file's length.

mod decompress;
mod lines;
mod rows;
mod splitter;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result};

pub(crate) use self::decompress::by_content as decompressed;
pub(crate) use self::lines::{Lines, TooLong};
pub(crate) use self::rows::{DELIMITERS, Row, Rows, Separator};

/// A file or standard input, not yet read.
pub(crate) struct Source {
    /// What messages call it.
    pub(crate) name: String,
    /// Known only for a regular file.
    pub(crate) size: Option<u64>,
    pub(crate) bytes: Box<dyn Read>,
}

impl Source {
    /// `-` is standard input.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        if path.as_os_str() == "-" {
            return Ok(Self {
                name: "standard input".into(),
                size: None,
                bytes: Box::new(io::stdin()),
            });
        }
        let name = path.display().to_string();
        let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
        let size = file.metadata().ok().filter(|about| about.is_file()).map(|about| about.len());
        Ok(Self { name, size, bytes: Box::new(file) })
    }
}

/// The start of some input, made safe to show in a message.
pub(crate) fn quoted(text: &[u8]) -> String {
    const SHOWN_BYTES: usize = 80;
    let shown = String::from_utf8_lossy(&text[..text.len().min(SHOWN_BYTES)]);
    format!("{shown:?}{}", if text.len() > SHOWN_BYTES { "..." } else { "" })
}
