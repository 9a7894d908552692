//! The side table of one extent of a fast run: a byte for each row, found by the row's number.
//!
//! A byte is one of 8 weights and one of 32 ages. A figure between two is rounded either way, in
//! proportion, so that many small changes still add up. Where memory is short, neighbouring rows
//! share a byte.

use super::{Cell, Tick};
use crate::encoding::{Decoder, Put};
use crate::ids::RowNumber;

const WEIGHTS: [f32; 8] = [0.0, 1.0, 1.5, 2.25, 3.5, 7.0, 16.0, 64.0];
/// In epochs before the table's head.
const AGES: [f32; 32] = [
    0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 10.0, 12.0, 14.0, 16.0, 20.0, 24.0, 28.0, 32.0,
    40.0, 48.0, 56.0, 64.0, 80.0, 96.0, 128.0, 160.0, 192.0, 256.0, 384.0, 512.0, 1024.0, 2048.0,
    4096.0,
];
/// The head is put this many epochs ahead of the clock, so that it seldom has to move.
const LEAD: u64 = 3;
const MAX_SHIFT: u8 = 16;

/// How finely new tables count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RowScale {
    pub(crate) now: Tick,
    /// In ticks, and at least 1.
    pub(super) epoch: u64,
    /// A byte is for 2 to this power of rows.
    pub(super) shift: u8,
}

impl RowScale {
    pub(super) fn shift_for(rows: u64, memory: u64) -> u8 {
        (rows.div_ceil(memory.max(1)).next_power_of_two().ilog2() as u8).min(MAX_SHIFT)
    }

    fn head(self) -> Tick {
        Tick::new(self.now.get() + LEAD * self.epoch)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct RowHeat {
    head: Tick,
    epoch: u64,
    shift: u8,
    codes: Vec<u8>,
    /// Whether nothing has changed since it was last stored.
    pub(crate) is_saved: bool,
}

impl RowHeat {
    pub(crate) fn new(scale: RowScale) -> Self {
        let RowScale { epoch, shift, .. } = scale;
        Self { head: scale.head(), epoch, shift, codes: Vec::new(), is_saved: false }
    }

    /// For `rows` of which nothing is known but `cell`.
    pub(crate) fn filled(scale: RowScale, rows: u64, cell: Cell) -> Self {
        let heat = Self::new(scale);
        let codes = vec![heat.encode(0, cell); rows.div_ceil(1 << scale.shift) as usize];
        Self { codes, is_saved: true, ..heat }
    }

    /// Rows must come in order, from the first.
    pub(crate) fn push(&mut self, row: RowNumber, cell: Cell) {
        let at = self.index_of(row);
        let code = self.encode(at, cell);
        match self.codes.get_mut(at) {
            Some(shared) => *shared = warmer(*shared, code),
            None => self.codes.push(code),
        }
    }

    pub(crate) fn shrink_to_fit(&mut self) {
        self.codes.shrink_to_fit();
    }

    #[inline]
    pub(crate) fn cell(&self, row: RowNumber) -> Cell {
        self.decode(self.codes.get(self.index_of(row)).copied().unwrap_or_default())
    }

    pub(crate) fn set(&mut self, row: RowNumber, cell: Cell, scale: RowScale) {
        if cell.last.since(self.head) > 0 {
            let mut moved = Self { shift: self.shift, ..Self::new(scale) };
            let recode = |(at, &code)| moved.encode(at, self.decode(code));
            moved.codes = self.codes.iter().enumerate().map(recode).collect();
            *self = moved;
        }
        let at = self.index_of(row);
        let code = self.encode(at, cell);
        self.codes.get_mut(at).into_iter().for_each(|old| *old = code);
        self.is_saved = false;
    }

    /// Lets as many rows share a byte as `scale` says, if fewer do.
    pub(crate) fn coarsen(&mut self, scale: RowScale) {
        if let Some(by @ 1..) = scale.shift.checked_sub(self.shift) {
            let warmest = |codes: &[u8]| codes.iter().copied().reduce(warmer).unwrap_or_default();
            self.codes = self.codes.chunks(1 << by).map(warmest).collect();
            self.shift = scale.shift;
        }
    }

    pub(crate) fn to_note(&self) -> Vec<u8> {
        let mut note = Vec::new();
        note.put_u64(self.head.get());
        note.put_varint(self.epoch);
        note.put_u8(self.shift);
        note.put_bytes(&self.codes);
        note
    }

    pub(crate) fn from_note(note: &[u8]) -> Option<Self> {
        let mut reader = Decoder(note);
        Some(Self {
            head: Tick::new(reader.u64()?),
            epoch: reader.varint().filter(|epoch| (1..Tick::MAX_AGE).contains(epoch))?,
            shift: reader.u8().filter(|&shift| shift <= MAX_SHIFT)?,
            codes: reader.0.to_vec(),
            is_saved: true,
        })
    }

    fn index_of(&self, row: RowNumber) -> usize {
        (row.0 >> self.shift) as usize
    }

    fn encode(&self, at: usize, cell: Cell) -> u8 {
        let seed = (at as u64) << 40 ^ cell.last.get() ^ self.head.get().rotate_left(20);
        let draws = xxhash_rust::xxh3::xxh3_64(&seed.to_le_bytes());
        let age = self.head.since(cell.last) as f32 / self.epoch as f32;
        round(&WEIGHTS, cell.weight, draws as u16) << 5 | round(&AGES, age, (draws >> 16) as u16)
    }

    #[inline]
    fn decode(&self, code: u8) -> Cell {
        let age = AGES[usize::from(code & 31)] as u64 * self.epoch;
        Cell { weight: WEIGHTS[usize::from(code >> 5)], last: self.head.back(age) }
    }
}

/// The greater weight and the lesser age.
fn warmer(a: u8, b: u8) -> u8 {
    (a & !31).max(b & !31) | (a & 31).min(b & 31)
}

/// The index of one of the two `steps` around `figure`. The nearer is the likelier for a `draw`.
#[inline]
fn round<const N: usize>(steps: &[f32; N], figure: f32, draw: u16) -> u8 {
    // Counting them all takes a few vector instructions, where a search would mispredict its branches.
    let below = steps.iter().map(|&step| u8::from(step <= figure)).sum::<u8>().saturating_sub(1);
    let rounds_up = steps.get(usize::from(below) + 1).is_some_and(|above| {
        let step = steps[usize::from(below)];
        figure - step > (above - step) * f32::from(draw) / f32::from(u16::MAX)
    });
    below + u8::from(rounds_up)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROWS: u32 = 4000;

    fn at(now: u64, shift: u8) -> RowScale {
        RowScale { now: Tick::new(now), epoch: 100, shift }
    }

    fn mean(heat: &RowHeat, figure: impl Fn(Cell) -> f32) -> f32 {
        (1..ROWS).map(|row| figure(heat.cell(RowNumber(row)))).sum::<f32>() / (ROWS - 1) as f32
    }

    #[test]
    fn rows_age_truly_however_often_the_head_moves_and_as_the_clock_wraps() {
        let start = Tick::PERIOD - 5000;
        let mut heat = RowHeat::new(at(start, 0));
        (0..ROWS).for_each(|row| {
            heat.push(RowNumber(row), Cell { weight: 5.0, last: Tick::new(start) })
        });
        for now in (start..=start + 20_000).step_by(50) {
            heat.set(RowNumber(0), Cell { weight: 1.0, last: Tick::new(now) }, at(now, 0));
        }
        let now = Tick::new(start + 20_000);
        assert!((mean(&heat, |cell| now.since(cell.last) as f32) / 20_000.0 - 1.0).abs() < 0.05);
        assert!((mean(&heat, |cell| cell.weight) - 5.0).abs() < 0.2);
        assert!(now.since(heat.cell(RowNumber(0)).last) <= 100);
    }

    #[test]
    fn rows_that_share_a_byte_are_as_warm_as_the_warmest_and_survive_a_note() {
        let mut heat = RowHeat::filled(at(900, 0), 16, Cell { weight: 1.0, last: Tick::new(0) });
        let warm = Cell { weight: 16.0, last: Tick::new(900) };
        heat.set(RowNumber(5), warm, at(900, 0));
        heat.coarsen(at(900, 2));
        let heat = RowHeat::from_note(&heat.to_note()).unwrap();
        assert_eq!(
            [3, 4, 7, 8].map(|row| heat.cell(RowNumber(row)) == warm),
            [false, true, true, false]
        );
        assert_eq!(heat.codes.len(), 4);
    }
}
