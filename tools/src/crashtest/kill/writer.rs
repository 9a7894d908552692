//! The process that is killed. It reports on standard output, one unbuffered byte at a time.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use fastrand::Rng;
use thermocline::{Batch, Db, Options};

use super::script::{KEYS, Script, THREADS, WriteSet, key};
use crate::terminal::exit::Failure;

/// The file that marks a store as the test's own, so that no user's is ever written to.
pub(super) const MARKER: &str = "crashtest";

/// The bytes below these each acknowledge one commit, by the thread of that number.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Event {
    Opening = THREADS,
    Opened,
    Demoted,
    Cleaned,
    Merged,
    Spilled,
    FastMerged,
}

/// Write to a store of `crashtest --kill` until killed
#[derive(clap::Args)]
pub(crate) struct WriterArgs {
    pub(super) directory: PathBuf,
    pub(super) memory: u64,
    /// Without one, the store is only opened
    pub(super) seed: Option<u64>,
}

impl WriterArgs {
    /// Returns only if something fails, or if standard input ends because the parent is gone.
    pub(crate) fn run(self) -> Result<()> {
        let refusal = Failure::Usage("this is only for `crashtest --kill` to run".into());
        ensure!(self.directory.join(MARKER).exists(), refusal);
        let events = Arc::new(File::from(io::stdout().as_fd().try_clone_to_owned()?));
        report(&events, Event::Opening as u8)?;
        let db = Options::new().create(false).memory(self.memory).open(&self.directory)?;
        report(&events, Event::Opened as u8)?;

        let (stop, stopped) = mpsc::channel();
        for (seed, thread) in self.seed.into_iter().flat_map(|s| (0..THREADS).map(move |t| (s, t)))
        {
            let (db, events, stop) = (db.clone(), events.clone(), stop.clone());
            thread::spawn(move || stop.send(write(&db, &events, seed, thread)));
        }
        thread::spawn(move || stop.send(outlive_input()));

        let mut reported = [0; 5];
        loop {
            if let Ok(Err(error)) = stopped.recv_timeout(Duration::from_millis(2)) {
                return Err(error);
            }
            let work = db.stats().migration;
            let done = [
                (Event::Demoted, work.passes),
                (Event::Cleaned, work.cleanings),
                (Event::Merged, work.merges),
                (Event::Spilled, work.spills),
                (Event::FastMerged, work.fast_merges),
            ];
            for ((event, count), reported) in done.into_iter().zip(&mut reported) {
                (*reported..count).try_for_each(|_| report(&events, event as u8))?;
                *reported = count;
            }
        }
    }
}

fn report(mut events: &File, byte: u8) -> io::Result<()> {
    events.write_all(&[byte])
}

fn outlive_input() -> Result<Infallible> {
    io::copy(&mut io::stdin(), &mut io::sink())?;
    bail!("the crash test that started this writer has ended")
}

fn write(db: &Db, events: &File, seed: u64, thread: u8) -> Result<Infallible> {
    let (mut script, mut rng) =
        (Script::new(seed, thread), Rng::with_seed(!seed ^ u64::from(thread)));
    loop {
        commit(db, &script.next_commit())?;
        report(events, thread)?;
        match rng.u32(..400) {
            0 => db.sync()?,
            // Reads bring promotions, which race with the other threads' writes.
            1..30 => drop(db.get(key(rng.u32(..KEYS)))?),
            _ => {}
        }
    }
}

pub(super) fn commit(db: &Db, commit: &WriteSet) -> thermocline::Result<()> {
    match commit[..] {
        [(number, Some(write_id))] => db.put(key(number), write_id.value()),
        [(number, None)] => db.delete(key(number)),
        _ => {
            let mut batch = Batch::new();
            for &(number, write_id) in commit {
                match write_id {
                    Some(write_id) => batch.put(key(number), write_id.value()),
                    None => batch.delete(key(number)),
                }
            }
            db.write(batch)
        }
    }
}
