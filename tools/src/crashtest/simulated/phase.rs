//! What the engine was doing when it crashed, as its `tracing` spans tell.

use std::cell::RefCell;
use std::fmt;

use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

/// Each but the first is the name of a span. Where they nest, the later one counts.
const PHASES: [&str; 12] = [
    "append",
    "cleaning",
    "demotion",
    "promotion",
    "range promotion",
    "merge",
    "recompression",
    "spill",
    "fast merge",
    "manifest commit",
    "recovery",
    "backup",
];

/// An index into `PHASES`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EnginePhase(usize);

impl fmt::Display for EnginePhase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(PHASES[self.0])
    }
}

#[derive(Default)]
struct SpanState {
    entered: Vec<EnginePhase>,
    /// Where the latest operation ended.
    last_left: EnginePhase,
    first_failure: Option<EnginePhase>,
}

thread_local!(static SPANS: RefCell<SpanState> = RefCell::default());

/// Follows the engine's spans on this thread until the guard is dropped.
pub(super) fn watch() -> tracing::subscriber::DefaultGuard {
    SPANS.take();
    tracing::subscriber::set_default(SpanSubscriber)
}

pub(super) fn begin_operation() {
    SPANS.with_borrow_mut(|spans| spans.last_left = EnginePhase::default());
}

/// Whether the latest operation ended by queueing a promotion, or by installing one.
pub(super) fn is_promoting() -> bool {
    SPANS.with_borrow(|spans| PHASES[spans.last_left.0] == "promotion")
}

/// The phase of the first request that failed, or else of the latest operation. Forgets both.
pub(super) fn take() -> EnginePhase {
    let spans = SPANS.take();
    spans.first_failure.unwrap_or(spans.last_left)
}

struct SpanSubscriber;

fn phase_of(metadata: &Metadata<'_>) -> Option<usize> {
    PHASES.iter().position(|name| *name == metadata.name())
}

impl Subscriber for SpanSubscriber {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        if metadata.is_span() {
            phase_of(metadata).is_some()
        } else {
            *metadata.level() == Level::ERROR
        }
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        Id::from_u64(phase_of(span.metadata()).unwrap_or_default() as u64 + 1)
    }

    fn enter(&self, span: &Id) {
        SPANS
            .with_borrow_mut(|spans| spans.entered.push(EnginePhase(span.into_u64() as usize - 1)));
    }

    fn exit(&self, _: &Id) {
        SPANS.with_borrow_mut(|spans| spans.last_left = spans.entered.pop().unwrap_or_default());
    }

    fn event(&self, _: &Event<'_>) {
        SPANS.with_borrow_mut(|spans| {
            spans
                .first_failure
                .get_or_insert(spans.entered.iter().copied().max().unwrap_or_default());
        });
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}

/// Faults survived, by phase.
#[derive(Clone, Debug, Default)]
pub(crate) struct FaultCounts([u64; PHASES.len()]);

impl FaultCounts {
    pub(super) fn count(&mut self, phase: EnginePhase) {
        self.0[phase.0] += 1;
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, count)| *sum += count);
    }

    pub(crate) fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    pub(crate) fn by_phase(&self) -> impl Iterator<Item = (&'static str, u64)> {
        PHASES.into_iter().zip(self.0)
    }
}
