//! Starting a writer, following what it reports, and killing it.

use std::fs::{File, OpenOptions};
use std::io::Read;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, bail, ensure};
use signal_hook::consts::SIGKILL;
use tempfile::NamedTempFile;

use super::script::THREADS;
use super::writer::{Event, WriterArgs};
use crate::terminal::interrupt;

const POLL: Duration = Duration::from_micros(250);
/// A writer that reports nothing for this long has hung, even on the slowest disk.
const PATIENCE: Duration = Duration::from_secs(120);

/// How often each byte has been reported.
#[derive(Clone, Default)]
pub(super) struct EventCounts([u64; Event::FastMerged as usize + 1]);

impl EventCounts {
    pub(super) fn count(&self, event: Event) -> u64 {
        self.0[event as usize]
    }

    pub(super) fn acknowledged(&self, thread: u8) -> u64 {
        self.0[usize::from(thread)]
    }

    pub(super) fn commits(&self) -> u64 {
        (0..THREADS).map(|thread| self.acknowledged(thread)).sum()
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, count)| *sum += count);
    }
}

/// A running writer. Dropping it kills it.
pub(super) struct WriterProcess {
    child: Child,
    /// A file and not a pipe, so that the writer neither waits for this process nor wakes it.
    output: File,
    events: EventCounts,
}

impl WriterProcess {
    pub(super) fn start(writer: &WriterArgs) -> Result<Self> {
        let file = NamedTempFile::new_in(&writer.directory).context("cannot create a journal")?;
        let child = Command::new(env::current_exe().context("cannot find this program")?)
            .arg("crashtest-writer")
            .arg(std::path::absolute(&writer.directory)?)
            .arg(writer.memory.to_string())
            .args(writer.seed.map(|seed| seed.to_string()))
            .stdin(Stdio::piped())
            .stdout(OpenOptions::new().append(true).open(&file)?)
            // Ctrl-C is for this process, which then kills the writer and cleans up.
            .process_group(0)
            .spawn()
            .context("cannot start a writer")?;
        Ok(Self { child, output: file.into_file(), events: EventCounts::default() })
    }

    /// Returns how long it waited.
    pub(super) fn wait_for(&mut self, has_come: impl Fn(&EventCounts) -> bool) -> Result<Duration> {
        let start = Instant::now();
        let mut last_heard = start;
        loop {
            interrupt::check()?;
            if self.read_journal()? > 0 {
                last_heard = Instant::now();
            }
            if has_come(&self.events) {
                return Ok(start.elapsed());
            }
            if let Some(status) = self.child.try_wait()? {
                bail!("the writer ended by itself ({status})");
            }
            ensure!(last_heard.elapsed() < PATIENCE, "the writer has hung");
            thread::sleep(POLL);
        }
    }

    /// Returns all that the writer reported.
    pub(super) fn kill_after(mut self, delay: Duration) -> Result<EventCounts> {
        thread::sleep(delay);
        self.child.kill().context("cannot kill the writer")?;
        let status = self.child.wait()?;
        ensure!(status.signal() == Some(SIGKILL), "the writer ended by itself ({status})");
        self.read_journal()?;
        Ok(self.events.clone())
    }

    /// Returns the number of new reports.
    fn read_journal(&mut self) -> Result<usize> {
        let mut bytes = Vec::new();
        self.output.read_to_end(&mut bytes).context("cannot read the writer's journal")?;
        for &byte in &bytes {
            *self.events.0.get_mut(usize::from(byte)).context("the journal is garbled")? += 1;
        }
        Ok(bytes.len())
    }
}

impl Drop for WriterProcess {
    fn drop(&mut self) {
        // Both do nothing if it has already been reaped.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
