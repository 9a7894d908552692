//! Measuring one call in ways that other work on the machine hardly disturbs.

use std::hint::black_box;

use rustix::time::{ClockId, clock_gettime};
use thermocline::{Db, Result, Stats};

/// A dear call is repeated until it has taken this long, but at least `LEAST_ROUNDS` times.
const ENOUGH_MICROS: f64 = 10_000.0;
const LEAST_ROUNDS: usize = 3;

/// Of one call, or of one item in a call that takes many.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    /// The median, in the calling thread.
    micros: f64,
    /// The means, on both tiers.
    reads: f64,
    kib: f64,
}

impl Cost {
    pub(crate) fn figures(self) -> [f64; 3] {
        [self.micros, self.reads, self.kib]
    }

    /// Less than a microsecond, a read or a slow block counts as that much.
    pub(crate) fn times(self, other: Self) -> [f64; 3] {
        let least = [1.0, 1.0, 32.0];
        [0, 1, 2].map(|at| self.figures()[at].max(least[at]) / other.figures()[at].max(least[at]))
    }
}

pub(crate) struct Meter {
    db: Db,
    rounds: Vec<Cost>,
    spent_micros: f64,
}

impl Meter {
    pub(crate) fn new(db: &Db) -> Self {
        Self { db: db.clone(), rounds: Vec::new(), spent_micros: 0.0 }
    }

    pub(crate) fn wants_more(&self, most_rounds: usize) -> bool {
        let rounds = self.rounds.len();
        rounds < most_rounds && (rounds < LEAST_ROUNDS || self.spent_micros < ENOUGH_MICROS)
    }

    /// Dropping the result is part of the call.
    pub(crate) fn measure<T>(&mut self, call: impl FnOnce() -> Result<T>) -> Result<()> {
        self.measure_each(1, call)
    }

    /// For a call that is given so many `items`.
    pub(crate) fn measure_each<T>(
        &mut self,
        items: u64,
        call: impl FnOnce() -> Result<T>,
    ) -> Result<()> {
        let before = traffic(&self.db.stats());
        let micros = time(|| call().map(black_box).map(drop))?;
        let after = traffic(&self.db.stats());
        self.record(items, micros, [after[0] - before[0], after[1] - before[1]]);
        Ok(())
    }

    /// For a call that opens another store.
    pub(crate) fn measure_opening(&mut self, open: impl FnOnce() -> Result<Db>) -> Result<()> {
        let mut opened = None;
        let micros = time(|| open().map(|db| opened = Some(db)))?;
        self.record(1, micros, traffic(&opened.unwrap().stats()));
        Ok(())
    }

    pub(crate) fn cost(mut self) -> Cost {
        self.rounds.sort_by(|a, b| a.micros.total_cmp(&b.micros));
        let count = self.rounds.len();
        let mean = |of: fn(&Cost) -> f64| self.rounds.iter().map(of).sum::<f64>() / count as f64;
        Cost { reads: mean(|it| it.reads), kib: mean(|it| it.kib), ..self.rounds[count / 2] }
    }

    fn record(&mut self, items: u64, micros: f64, [reads, bytes]: [u64; 2]) {
        let [micros_each, reads, kib] =
            [micros, reads as f64, bytes as f64 / 1024.0].map(|all| all / items as f64);
        self.spent_micros += micros;
        self.rounds.push(Cost { micros: micros_each, reads, kib });
    }
}

/// In microseconds, less what it takes to read the clock.
fn time(call: impl FnOnce() -> Result<()>) -> Result<f64> {
    let now = || {
        let time = clock_gettime(ClockId::ThreadCPUTime);
        time.tv_sec as f64 * 1e6 + time.tv_nsec as f64 / 1e3
    };
    let [_, earlier, start] = [(); 3].map(|()| now());
    call()?;
    Ok((now() - start - (start - earlier)).max(0.0))
}

/// Reads, and bytes in both directions.
fn traffic(Stats { fast, slow, .. }: &Stats) -> [u64; 2] {
    let bytes = [&fast.io, &slow.io].map(|io| io.read_bytes + io.written_bytes);
    [fast.io.reads + slow.io.reads, bytes[0] + bytes[1]]
}
