//! A file for results. It may replace earlier results, and nothing else without `--force`.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::scratch::lock_unused;

/// How the text, the JSON and the page begin.
const BEGINNINGS: [&str; 3] = [
    "thermocline bench, version ",
    "{\n  \"fio version\": \"thermocline-",
    "<!DOCTYPE html>\n<html lang=\"en\">\n<meta name=\"generator\" content=\"thermocline-",
];

pub(crate) struct Destination(PathBuf);

impl Destination {
    /// Fails now, before a long run, if the results could not go to `path`.
    pub(crate) fn check(path: &Path, force: bool) -> Result<Self> {
        let name = path.display();
        let cannot_write = || format!("cannot write {name}");
        match fs::metadata(path) {
            Ok(found) if found.is_dir() || found.file_type().is_block_device() => {
                bail!("{name} is not a file")
            }
            Ok(found) if found.is_file() => {
                let file = File::options().read(true).write(true).open(path);
                let (file, mut start) = (file.with_context(cannot_write)?, Vec::new());
                lock_unused(&file, path)?;
                file.take(128).read_to_end(&mut start).with_context(cannot_write)?;
                let is_ours = BEGINNINGS.iter().any(|ours| start.starts_with(ours.as_bytes()));
                ensure!(
                    force || is_ours || start.is_empty(),
                    "{name} holds something else, and will not be overwritten without --force"
                );
            }
            // A pipe or a terminal has no contents to lose.
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::NotFound => {
                File::create_new(path)
                    .and_then(|_| fs::remove_file(path))
                    .with_context(cannot_write)?;
            }
            Err(error) => return Err(error).with_context(cannot_write),
        }
        Ok(Self(path.into()))
    }

    pub(crate) fn write(&self, results: &str) -> Result<()> {
        fs::write(&self.0, results).with_context(|| format!("cannot write {}", self.0.display()))
    }
}
