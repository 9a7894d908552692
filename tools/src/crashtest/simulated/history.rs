//! The oracle: what was committed, and how much of it a crash may take.

use anyhow::{Result, bail};

use super::backup::Backup;
use crate::crashtest::model::{Change, Model};

/// Changes, in order, that take effect together.
pub(super) type Commit = Vec<Change>;

#[derive(Clone, Default)]
pub(super) struct History {
    /// As of the last sync.
    synced: Model,
    /// Those since, and last of all perhaps one that was cut short.
    commits: Vec<Commit>,
    /// How many of them must have survived.
    certain: usize,
    /// After every acknowledged commit.
    current: Model,
    /// The simulated wall clock, in milliseconds.
    now: u64,
    /// One that has been begun since the last recovery.
    pub(super) backup: Option<Backup>,
}

impl History {
    pub(super) fn current(&self) -> &Model {
        &self.current
    }

    pub(super) fn now(&self) -> u64 {
        self.now
    }

    pub(super) fn tick(&mut self) -> u64 {
        self.now += 1;
        self.current.expire(self.now);
        self.now
    }

    pub(super) fn acknowledged(&mut self, commit: Commit) {
        self.current.apply(&commit, self.now);
        self.commits.push(commit);
        self.certain = self.commits.len();
    }

    /// For a commit that returned an error from a store that takes no more: it may count or not.
    pub(super) fn cut_short(&mut self, commit: Commit) {
        self.commits.push(commit);
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        self.certain < self.commits.len()
    }

    pub(super) fn synced(&mut self) {
        for commit in self.commits.drain(..self.certain) {
            self.synced.apply(&commit, self.now);
        }
        self.certain = 0;
    }

    pub(super) fn lost_power(&mut self) {
        self.certain = 0;
    }

    /// Fails unless `found` is the state after some prefix of the commits, with all the certain
    /// ones in it. Recovery makes that state durable, so it is the new start.
    pub(super) fn recovered(&mut self, found: Model) -> Result<()> {
        let mut state = std::mem::take(&mut self.synced);
        state.expire(self.now);
        self.commits[..self.certain].iter().for_each(|commit| state.apply(commit, self.now));
        let mut closest = state.differences(&found);
        for commit in &self.commits[self.certain..] {
            if closest.is_empty() {
                break;
            }
            state.apply(commit, self.now);
            closest = std::cmp::min_by_key(closest, state.differences(&found), Vec::len);
        }
        if let Some(first) = closest.first() {
            bail!(
                "the store is not a prefix of its commits that has the first {} of {} since the last \
                 sync; the nearest has {} differences, such as {first:?}",
                self.certain,
                self.commits.len(),
                closest.len(),
            );
        }
        *self = Self { synced: found.clone(), current: found, now: self.now, ..Self::default() };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crashtest::records::{KeyId, ValueId};

    fn commit(keys: &[u32]) -> Commit {
        keys.iter().map(|&number| Change::Put(KeyId { space: 0, number }, ValueId::EMPTY)).collect()
    }

    /// Key 0 is synced. Then come key 1, a batch of 2 and 3, and key 4, which is cut short.
    fn accepts(lost_power: bool, keys: &[u32]) -> bool {
        let (mut history, mut found) = (History::default(), Model::default());
        history.acknowledged(commit(&[0]));
        history.synced();
        history.acknowledged(commit(&[1]));
        history.acknowledged(commit(&[2, 3]));
        history.cut_short(commit(&[4]));
        if lost_power {
            history.lost_power();
        }
        found.apply(&commit(keys), 0);
        history.recovered(found).is_ok()
    }

    #[test]
    fn a_kill_may_take_only_the_commit_that_it_cut_short() {
        assert!(accepts(false, &[0, 1, 2, 3]) && accepts(false, &[0, 1, 2, 3, 4]));
        assert!(!accepts(false, &[0, 1]));
    }

    #[test]
    fn power_loss_leaves_a_prefix_of_whole_commits_that_reaches_the_last_sync() {
        assert!(accepts(true, &[0]) && accepts(true, &[0, 1]) && accepts(true, &[0, 1, 2, 3, 4]));
        for wrong in [&[][..], &[0, 2, 3], &[0, 1, 2], &[0, 1, 9]] {
            assert!(!accepts(true, wrong), "{wrong:?}");
        }
    }
}
