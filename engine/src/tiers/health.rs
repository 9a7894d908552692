//! Whether the slow tier is working.
//!
//! A failure there loses nothing: the records stay on the fast tier. The slow tier is then left to
//! rest until a timer, or a caller who needs it, tries it again.

use parking_lot::Mutex;

use crate::{Error, Result};

#[derive(Default)]
pub(crate) struct Health(Mutex<HealthState>);

#[derive(Default)]
struct HealthState {
    failure: Option<String>,
    is_resting: bool,
    /// Damage does not pass, so it is reported for as long as the store is open.
    damage: Option<Error>,
}

impl Health {
    pub(crate) fn error(&self) -> Option<String> {
        let state = self.0.lock();
        state.failure.clone().or_else(|| state.damage.as_ref().map(Error::to_string))
    }

    pub(crate) fn failure(&self) -> Option<String> {
        self.0.lock().failure.clone()
    }

    pub(crate) fn is_resting(&self) -> bool {
        self.0.lock().is_resting
    }

    pub(crate) fn try_again(&self) {
        self.0.lock().is_resting = false;
    }

    pub(crate) fn failed(&self, error: Error) -> Error {
        let mut state = self.0.lock();
        (state.failure, state.is_resting) = (Some(error.to_string()), true);
        error
    }

    pub(crate) fn found_damage(&self, error: Error) {
        self.0.lock().damage = Some(error);
    }

    /// Fails with the latest damage that a merge has met.
    pub(crate) fn check_damage(&self) -> Result<()> {
        self.0.lock().damage.as_ref().map_or(Ok(()), |error| Err(error.duplicate()))
    }

    /// For after a success, and for a caller that is about to try the slow tier itself, and wants no old news.
    pub(crate) fn clear(&self) {
        let mut state = self.0.lock();
        (state.failure, state.is_resting) = (None, false);
    }

    /// Fails if the slow tier has failed since it was last tried.
    pub(crate) fn check(&self) -> Result<()> {
        let state = self.0.lock();
        match &state.failure {
            Some(cause) if state.is_resting => Err(Error::SlowTierFailing { cause: cause.clone() }),
            _ => Ok(()),
        }
    }

    /// For when no work is left: an old failure is then holding nothing up.
    pub(crate) fn all_done(&self) -> Result<()> {
        self.check().map(|()| self.clear())
    }
}
