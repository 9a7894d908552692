//! Installing a run that was written straight to the slow tier.
//!
//! It becomes one commit, later than all before it. So nothing older of its keys may stay above
//! it: in the index, in the cache, or waiting to be promoted.

use std::ops::ControlFlow;

use super::room::Tried;
use crate::base::{Key, KeyHash, KeyRange, MigrationId, RunId, Seq};
use crate::slow::{Claim, RunSet, Written};
use crate::store::{KeyspaceState, Store};
use crate::{Error, Placement, Result};

/// Index keys that are tried against the run's filters in one go.
const KEYS_AT_ONCE: usize = 16_384;

impl Store {
    pub(crate) fn install_ingested(
        &self,
        keyspace: &KeyspaceState,
        written: Written,
        range: &KeyRange,
    ) -> Result<()> {
        let _span = tracing::info_span!("ingest").entered();
        let (_unchanging, _turn) = (self.keyspaces.changing.lock(), self.gate.lock());
        self.check_ingest(keyspace)?;
        self.migration.health.clear();
        let reserved = self.reserve_for_manifest(written.manifest_len());
        let installed = reserved.and_then(|()| self.install_as_commit(written, range));
        self.fast.space.lock().expect_manifest_to_grow(0);
        installed
    }

    fn install_as_commit(&self, mut written: Written, range: &KeyRange) -> Result<()> {
        // From here no cold read counts as the latest, so none is cached or promoted.
        let log = self.fast.log();
        let seq = log.last_seq().next();
        self.fast.index.write().departed = seq;
        drop(log);

        written.renumber(seq);
        let failed_syncs = written.failed_syncs;
        let run =
            std::sync::Arc::new(written.into_run(RunId(self.ids.draw()), MigrationId::default()));
        let ingested = RunSet { runs: vec![run.clone()], commit: Default::default() };
        let installed = self.demote_overlap(&ingested, range.clone()).and_then(|()| {
            let migrator = &mut *self.migration.migrator.lock();
            self.finish_job(migrator)?;
            while self.wait_for_merging()? {}
            self.cache.retain(|key, cached| cached.slot.is_some() || !range.contains(key));
            let mut run = crate::slow::Run::clone(&run);
            run.migration = MigrationId(self.ids.draw());
            // A promotion of one of its rows must not reach the log before the manifest has the run.
            let _no_promotions = self.migration.log_work.lock();
            self.change_runs(failed_syncs, |runs| runs.insert(0, run.into()), Some(seq), || ())
        });
        self.fast.log().advance_to(seq, &mut self.fast.index.write());
        installed
    }

    /// Has merging free what it can, until `bytes` and an extent fit. Returns false if they do not.
    pub(crate) fn make_slow_room(&self, bytes: u64) -> Result<bool> {
        let mut tried = Tried::default();
        while self.slow.room(Claim::Records) < bytes + 2 * self.slow.shape.extent_size {
            if !self.find_slow_space(self.outlook(), &mut tried)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(crate) fn check_ingest(&self, keyspace: &KeyspaceState) -> Result<()> {
        self.fast.disk.check_writable()?;
        self.keyspaces.check(keyspace, Seq::LATEST)?;
        match keyspace.placement() {
            Placement::Fast => Err(Error::WrongPlacement {
                name: keyspace.name.clone(),
                placement: Placement::Fast,
            }),
            _ => Ok(()),
        }
    }

    /// Demotes the fast-tier keys that the run may have. The rest of the hot set stays.
    fn demote_overlap(&self, ingested: &RunSet, mut range: KeyRange) -> Result<()> {
        while !range.is_empty() {
            let (start, mut keys) = (range.start.clone(), Vec::<Key>::new());
            self.visit_index(&mut range, |_, key, _| {
                if keys.len() == KEYS_AT_ONCE {
                    return ControlFlow::Break(());
                }
                keys.push(key.into());
                ControlFlow::Continue(())
            });
            keys.retain(|key| {
                self.slow.may_contain(ingested, key, KeyHash::of(key)).unwrap_or(true)
            });
            if !keys.is_empty() {
                let is_ingested =
                    |key: &[u8]| keys.binary_search_by(|other| other[..].cmp(key)).is_ok();
                self.demote_where(KeyRange { start, end: range.start.clone() }, &is_ingested)?;
            }
        }
        Ok(())
    }
}
