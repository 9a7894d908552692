//! The order in which writers commit.
//!
//! A writer waits only for [claims](Claim) that are older than its ticket, and without the gate. So
//! a cycle of waits must pass through a running closure, whose allowance then ends it.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::claim::{Claim, Ticket};
use crate::keys::KeyRange;

/// A paused claim may have next to nothing left of its allowance, for a long time.
const SHORTEST_WAIT: Duration = Duration::from_millis(1);

/// What all writers of one store share.
pub(crate) struct WriteGate {
    /// Held for a whole commit, waiting for room included, so that small ones cannot starve a large one.
    pub(super) turn: Mutex<Claims>,
    claim_ended: Condvar,
    pub(super) sync_writes: bool,
}

#[derive(Default)]
pub(super) struct Claims {
    /// By ticket. There is one for each thread in a starved transaction.
    active: Vec<Arc<Claim>>,
    last_ticket: Ticket,
}

/// A writer's turn to commit.
pub(super) struct WriteTurn<'a> {
    claims: MutexGuard<'a, Claims>,
    /// Its ticket and what it writes, unless nothing was claimed when it came.
    writer: Option<(Ticket, Vec<KeyRange>)>,
}

/// Keeps a claim in force.
pub(crate) struct HeldClaim<'a> {
    gate: &'a WriteGate,
    pub(crate) claim: Arc<Claim>,
}

impl WriteGate {
    pub(crate) fn new(sync_writes: bool) -> Self {
        Self { turn: Mutex::default(), claim_ended: Condvar::new(), sync_writes }
    }

    /// A claim of no keys yet, for the calling thread.
    pub(crate) fn claim(&self, allowance: Duration) -> HeldClaim<'_> {
        let mut claims = self.turn.lock();
        let claim = Arc::new(Claim::new(claims.draw_ticket(), allowance));
        claims.active.push(claim.clone());
        HeldClaim { gate: self, claim }
    }

    /// Runs `work` while no commit is under way.
    pub(crate) fn between_commits<T>(&self, work: impl FnOnce() -> T) -> T {
        let _turn = self.turn.lock();
        work()
    }

    /// Waits for the gate, and for the claims on what is `written`. `own` is the writer's claim.
    #[inline]
    pub(super) fn enter(
        &self,
        own: Option<&Claim>,
        written: impl FnOnce() -> Vec<KeyRange>,
    ) -> WriteTurn<'_> {
        let claims = self.turn.lock();
        match claims.active.is_empty() {
            true => WriteTurn { claims, writer: None },
            false => self.wait_for_claims(claims, own, written()),
        }
    }

    #[cold]
    fn wait_for_claims<'a>(
        &self,
        mut claims: MutexGuard<'a, Claims>,
        own: Option<&Claim>,
        written: Vec<KeyRange>,
    ) -> WriteTurn<'a> {
        let ticket = own.map_or_else(|| claims.draw_ticket(), |claim| claim.ticket);
        let thread = thread::current().id();
        let delay = |claims: &Claims| {
            let older = claims.active.iter().take_while(|claim| claim.ticket < ticket);
            older.filter(|claim| claim.thread != thread).find_map(|claim| claim.delays(&written))
        };
        while let Some(delay) = delay(&claims) {
            self.claim_ended.wait_for(&mut claims, delay.max(SHORTEST_WAIT));
        }
        WriteTurn { claims, writer: Some((ticket, written)) }
    }
}

impl Claims {
    fn draw_ticket(&mut self) -> Ticket {
        self.last_ticket.0 += 1;
        self.last_ticket
    }
}

impl WriteTurn<'_> {
    /// Tells the claims that it did not wait for. Call before the write is visible.
    #[inline]
    pub(super) fn announce(&self) {
        if let Some((ticket, written)) = &self.writer {
            self.claims.active.iter().for_each(|claim| claim.notice_write(*ticket, written));
        }
    }
}

impl Drop for HeldClaim<'_> {
    fn drop(&mut self) {
        let mut claims = self.gate.turn.lock();
        claims.active.retain(|claim| claim.ticket != self.claim.ticket);
        self.claim.end();
        self.gate.claim_ended.notify_all();
    }
}
