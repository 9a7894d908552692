//! What the store must hold after a kill.

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use thermocline::Db;

use super::script::{KEYS, Script, WriteId, WriteSet, key};

/// Keys that are read with `get`, after a scan has read them all.
const GETS: usize = 200;

pub(super) struct Oracle {
    /// By the key's number.
    expected: Vec<Option<WriteId>>,
    /// The commit that each thread may have been making: it is there whole, or not at all.
    in_doubt: Vec<WriteSet>,
}

impl Oracle {
    pub(super) fn new() -> Self {
        Self { expected: vec![None; KEYS as usize], in_doubt: Vec::new() }
    }

    /// Takes in the commits that one thread of a killed writer had acknowledged.
    pub(super) fn advance(&mut self, seed: u64, thread: u8, acknowledged: u64) {
        let mut script = Script::new(seed, thread);
        (0..acknowledged).for_each(|_| self.apply(&script.next_commit()));
        self.in_doubt.push(script.next_commit());
    }

    fn apply(&mut self, commit: &WriteSet) {
        commit.iter().for_each(|&(number, write_id)| self.expected[number as usize] = write_id);
    }

    /// From here on, a commit that was in doubt must stay as it was found.
    pub(super) fn verify(&mut self, db: &Db, rng: &mut Rng) -> Result<()> {
        let found = scan(db)?;
        for commit in std::mem::take(&mut self.in_doubt) {
            let mut numbers = commit.iter().map(|&(number, _)| number as usize);
            if numbers.any(|number| found[number] != self.expected[number]) {
                self.apply(&commit);
            }
        }
        for (number, (found, expected)) in (0..).zip(found.iter().zip(&self.expected)) {
            ensure!(found == expected, "{} holds {found:?}, and not {expected:?}", key(number));
        }
        for number in (0..GETS).map(|_| rng.u32(..KEYS)) {
            let expected = self.expected[number as usize].map(WriteId::value);
            let is_right = db.get(key(number))?.as_deref() == expected.as_deref();
            ensure!(is_right, "a get of {} disagrees with a scan", key(number));
        }
        Ok(())
    }
}

fn scan(db: &Db) -> Result<Vec<Option<WriteId>>> {
    let mut found = vec![None; KEYS as usize];
    let mut numbers = 0..KEYS;
    for record in db.iter() {
        let (name, value) = record?;
        let Some(number) = numbers.find(|&number| key(number) == name) else {
            bail!("a scan gave {name:?}, which is out of order or was never written");
        };
        let write_id =
            WriteId::of(&value).with_context(|| format!("{} is garbled", key(number)))?;
        found[number as usize] = Some(write_id);
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use thermocline::Options;
    use thermocline::internals::Simulation;
    use thermocline_devices::sim::Machine;

    use super::super::writer::commit;
    use super::*;

    /// Whether a store passes that has these commits, of which `acknowledged` were.
    fn passes(commits: &[WriteSet], acknowledged: usize) -> bool {
        let options = Options::new().fast_capacity(2 << 20).memory(2 << 20);
        let db = Simulation::new(Machine::new(0, 4096)).open(&options).unwrap();
        commits.iter().for_each(|writes| commit(&db, writes).unwrap());
        let mut oracle = Oracle::new();
        oracle.advance(0, 0, acknowledged as u64);
        oracle.verify(&db, &mut Rng::with_seed(0)).is_ok()
    }

    #[test]
    fn only_the_commit_in_doubt_may_be_missing_and_only_as_a_whole() {
        let mut script = Script::new(0, 0);
        let mut commits: Vec<_> = (0..100).map(|_| script.next_commit()).collect();
        let is_batch_of_puts =
            |c: &WriteSet| c.len() > 1 && c.iter().all(|write| write.1.is_some());
        let batch = commits.iter().rposition(is_batch_of_puts).unwrap();

        assert!(passes(&commits[..batch], batch) && passes(&commits[..=batch], batch));
        assert!(!passes(&commits[..batch], batch + 1), "an acknowledged commit was lost");
        assert!(!passes(&commits[..=batch], batch - 1), "a commit was never begun");
        commits[batch].pop();
        assert!(!passes(&commits[..=batch], batch), "a batch was torn");
    }
}
