//! What the side table holds for one record.

use std::sync::atomic::{AtomicU64, Ordering};

/// A reading of the logical clock, which ticks once an access and wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tick(u64);

impl Tick {
    const BITS: u32 = 40;
    pub(super) const PERIOD: u64 = 1 << Self::BITS;
    /// Older timestamps are moved up to this age, once in every eighth of a period.
    pub(super) const MAX_AGE: u64 = Self::PERIOD / 4;

    pub(crate) fn new(count: u64) -> Self {
        Self(count % Self::PERIOD)
    }

    pub(crate) fn get(self) -> u64 {
        self.0
    }

    /// The ticks since `earlier`, or 0 if a thread whose clock runs ahead made it.
    #[inline]
    pub(crate) fn since(self, earlier: Self) -> u64 {
        let gap = self.0.wrapping_sub(earlier.0) % Self::PERIOD;
        if gap < Self::PERIOD / 2 { gap } else { 0 }
    }

    pub(crate) fn back(self, ticks: u64) -> Self {
        Self::new(self.0.wrapping_sub(ticks.min(Self::MAX_AGE)))
    }
}

/// A frequency and a timestamp, in 8 bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Cell {
    /// The policy's measure of frequency. It is not negative, and keeps 17 significant bits, so a
    /// plain count stops rising at 131,072.
    pub(crate) weight: f32,
    pub(crate) last: Tick,
}

impl Cell {
    /// What is dropped of a float's mantissa to fit it, without its sign, beside a tick.
    const DROPPED_BITS: u32 = 31 - (64 - Tick::BITS);
    /// The steps in each doubling of a weight, and of an age, in a [`sketch`](Self::sketch).
    const WEIGHT_STEPS: f32 = 8.0;
    const AGE_STEPS: f32 = 6.0;
    /// The code of a weight of 1.
    const UNIT_WEIGHT: f32 = 96.0;

    #[inline]
    pub(super) fn pack(self) -> u64 {
        u64::from(self.weight.to_bits() >> Self::DROPPED_BITS) << Tick::BITS | self.last.0
    }

    #[inline]
    pub(super) fn unpack(bits: u64) -> Self {
        let weight = f32::from_bits(((bits >> Tick::BITS) as u32) << Self::DROPPED_BITS);
        Self { weight, last: Tick::new(bits) }
    }

    /// The heat of a record that both have counted accesses to.
    pub(crate) fn combined(self, other: Self) -> Self {
        let last = if other.last.since(self.last) > 0 { other.last } else { self.last };
        Self { weight: self.weight.max(other.weight), last }
    }

    /// The cell to within 6%, in two bytes, to keep while the store is closed.
    pub(crate) fn sketch(self, now: Tick) -> [u8; 2] {
        let weight = self.weight.log2() * Self::WEIGHT_STEPS + Self::UNIT_WEIGHT;
        let age = ((now.since(self.last) + 1) as f32).log2() * Self::AGE_STEPS;
        [weight.round() as u8, age.round() as u8]
    }

    pub(crate) fn from_sketch([weight, age]: [u8; 2], then: Tick) -> Self {
        let weight = ((f32::from(weight) - Self::UNIT_WEIGHT) / Self::WEIGHT_STEPS).exp2();
        let age = (f32::from(age) / Self::AGE_STEPS).exp2().round() as u64 - 1;
        Self { weight, last: then.back(age) }
    }
}

/// A cell that any thread may change. Of two changes at once, one is lost.
#[derive(Debug)]
pub(crate) struct SharedCell(AtomicU64);

impl SharedCell {
    pub(crate) fn new(cell: Cell) -> Self {
        Self(cell.pack().into())
    }

    pub(crate) fn get(&self) -> Cell {
        Cell::unpack(self.0.load(Ordering::Relaxed))
    }

    pub(crate) fn set(&self, cell: Cell) {
        self.0.store(cell.pack(), Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_is_exact_until_it_saturates() {
        let mut cell = Cell { weight: 0.0, last: Tick::new(Tick::PERIOD - 1) };
        for count in 1..200_000 {
            cell = Cell::unpack(Cell { weight: cell.weight + 1.0, ..cell }.pack());
            assert_eq!(cell.weight, count.min(131_072) as f32);
        }
        assert_eq!(cell.last.get(), Tick::PERIOD - 1);
    }

    #[test]
    fn a_sketch_is_within_six_percent() {
        let now = Tick::new(77);
        for (weight, age) in [(1.0, 0), (0.01, 900), (37.0, 123_456), (131_072.0, 1 << 37)] {
            let cell = Cell::from_sketch(Cell { weight, last: now.back(age) }.sketch(now), now);
            assert!((cell.weight / weight - 1.0).abs() < 0.06);
            assert!(now.since(cell.last).abs_diff(age) as f64 <= age as f64 * 0.06);
        }
    }
}
