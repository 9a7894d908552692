//! The oracle: what was committed, and how much of it a crash may take.

use std::collections::BTreeMap;

use anyhow::{Result, bail};

use super::records::{KeyId, ValueId};

pub(super) type State = BTreeMap<KeyId, ValueId>;

/// Puts and deletes, in order, that take effect together.
pub(super) type Commit = Vec<(KeyId, Option<ValueId>)>;

#[derive(Clone, Default)]
pub(super) struct History {
    /// As of the last sync.
    synced: State,
    /// Those since, and last of all perhaps one that was cut short.
    commits: Vec<Commit>,
    /// How many of them must have survived.
    certain: usize,
    /// After every acknowledged commit.
    current: State,
}

fn apply(state: &mut State, commit: &Commit) {
    for &(key, value) in commit {
        match value {
            Some(value) => state.insert(key, value),
            None => state.remove(&key),
        };
    }
}

impl History {
    pub(super) fn current(&self) -> &State {
        &self.current
    }

    pub(super) fn acknowledged(&mut self, commit: Commit) {
        apply(&mut self.current, &commit);
        self.commits.push(commit);
        self.certain = self.commits.len();
    }

    /// For a commit that returned an error from a store that takes no more: it may count or not.
    pub(super) fn cut_short(&mut self, commit: Commit) {
        self.commits.push(commit);
    }

    pub(super) fn synced(&mut self) {
        for commit in self.commits.drain(..self.certain) {
            apply(&mut self.synced, &commit);
        }
        self.certain = 0;
    }

    pub(super) fn lost_power(&mut self) {
        self.certain = 0;
    }

    /// Fails unless `found` is the state after some prefix of the commits, with all the certain
    /// ones in it. Recovery makes that state durable, so it is the new start.
    pub(super) fn recovered(&mut self, found: State) -> Result<()> {
        let mut state = std::mem::take(&mut self.synced);
        self.commits[..self.certain].iter().for_each(|commit| apply(&mut state, commit));
        let mut closest = differences(&state, &found);
        for commit in &self.commits[self.certain..] {
            if closest.is_empty() {
                break;
            }
            apply(&mut state, commit);
            // Only a commit that agrees with what was found can be the last of the prefix.
            if commit.iter().all(|(key, _)| state.get(key) == found.get(key)) {
                closest = std::cmp::min_by_key(closest, differences(&state, &found), Vec::len);
            }
        }
        if let Some((key, expected)) = closest.first() {
            bail!(
                "the store is not a prefix of its commits that has the first {} of {} since the last \
                 sync; the nearest differs in {} keys, and {key:?} is {:?} instead of {expected:?}",
                self.certain,
                self.commits.len(),
                closest.len(),
                found.get(key),
            );
        }
        *self = Self { synced: found.clone(), current: found, ..Self::default() };
        Ok(())
    }
}

/// Each key that is not as expected, with what it should be.
fn differences(expected: &State, found: &State) -> Vec<(KeyId, Option<ValueId>)> {
    if expected == found {
        return Vec::new();
    }
    let wrong = expected.iter().filter(|(key, value)| found.get(key) != Some(value));
    let extra = found.keys().filter(|key| !expected.contains_key(key));
    wrong.map(|(key, value)| (*key, Some(*value))).chain(extra.map(|key| (*key, None))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const VALUE: ValueId = ValueId::EMPTY;

    /// Key 0 is synced. Then come key 1, a batch of 2 and 3, and key 4, which is cut short.
    fn accepts(lost_power: bool, keys: &[u32]) -> bool {
        let commit = |keys: &[u32]| keys.iter().map(|&key| (KeyId(key), Some(VALUE))).collect();
        let mut history = History::default();
        history.acknowledged(commit(&[0]));
        history.synced();
        history.acknowledged(commit(&[1]));
        history.acknowledged(commit(&[2, 3]));
        history.cut_short(commit(&[4]));
        if lost_power {
            history.lost_power();
        }
        history.recovered(keys.iter().map(|&key| (KeyId(key), VALUE)).collect()).is_ok()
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
