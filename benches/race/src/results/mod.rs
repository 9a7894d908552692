//! The figures of every round, and the file that keeps them from one race to the next.

mod figure;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

pub use figure::{Figure, Table};

/// One turn of every engine. It is the millisecond of its start, so no two races share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Round(pub u64);

/// Who made a figure, and when.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub column: &'a str,
    pub round: Option<Round>,
    /// It read through a page cache that nothing limited.
    pub is_starred: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Cell {
    pub table: Table,
    /// Without one, the cell is a note on its whole column.
    pub row: Option<String>,
    pub column: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    samples: Vec<Sample>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_starred: bool,
    /// For a figure that is known to fewer significant digits than a table shows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    digits: Option<i32>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Sample {
    value: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    round: Option<Round>,
}

#[derive(Default)]
pub struct Results {
    cells: Vec<Cell>,
}

impl Results {
    /// One cell per line, so that a diff shows which changed.
    const FILE: &str = "figures.jsonl";

    pub fn read(directory: &Path) -> Result<Self> {
        let file = directory.join(Self::FILE);
        let read = || {
            let text = if file.exists() { fs::read_to_string(&file)? } else { String::new() };
            anyhow::Ok(text.lines().map(serde_json::from_str).collect::<Result<_, _>>()?)
        };
        Ok(Self { cells: read().with_context(|| format!("cannot read {}", file.display()))? })
    }

    pub fn write(&self, directory: &Path) -> Result<()> {
        let lines = self.cells.iter().map(|cell| Ok(serde_json::to_string(cell)? + "\n"));
        let (text, file) = (lines.collect::<Result<String>>()?, directory.join(Self::FILE));
        fs::write(&file, text).with_context(|| format!("cannot write {}", file.display()))
    }

    pub fn add(&mut self, origin: Origin<'_>, Figure { table, row, value, note }: Figure) {
        let cell = self.entry(table, Some(row), origin.column);
        cell.samples.extend(value.map(|value| Sample { value, round: origin.round }));
        cell.note = note.or(cell.note.take());
        cell.is_starred |= origin.is_starred;
    }

    /// Adds a sentence to the note on a whole column, unless it is there.
    pub fn annotate(&mut self, table: Table, column: &str, sentence: &str) {
        match &mut self.entry(table, None, column).note {
            Some(note) if note.contains(sentence) => {}
            Some(note) => *note = format!("{note} {sentence}"),
            note => *note = Some(sentence.into()),
        }
    }

    /// These results, with what `newer` measured in place of their own.
    pub fn updated(mut self, newer: &Self) -> Self {
        // A trial on the SSD gives its whole column, so a row that it lacks must not keep an old
        // figure. Other tables can be run a few rows at a time.
        self.cells.retain(|old| {
            let is_rerun = |new: &Cell| new.table == old.table && new.column == old.column;
            newer.cell(old.table, old.row.as_deref(), &old.column).is_some()
                || !(old.table.has_rounds() && newer.cells.iter().any(is_rerun))
        });
        for new in &newer.cells {
            *self.entry(new.table, new.row.clone(), &new.column) = new.clone();
        }
        self
    }

    pub fn cells(&self) -> &[Cell] {
        &self.cells
    }

    pub fn cell(&self, table: Table, row: Option<&str>, column: &str) -> Option<&Cell> {
        self.cells.iter().find(|cell| cell.is_at(table, row, column))
    }

    fn entry(&mut self, table: Table, row: Option<String>, column: &str) -> &mut Cell {
        let found = self.cells.iter().position(|cell| cell.is_at(table, row.as_deref(), column));
        let at = found.unwrap_or_else(|| {
            let (column, samples) = (column.into(), Vec::new());
            self.cells.push(Cell {
                table,
                row,
                column,
                samples,
                note: None,
                is_starred: false,
                digits: None,
            });
            self.cells.len() - 1
        });
        &mut self.cells[at]
    }
}

impl Cell {
    /// `value` to as many digits as this cell has.
    pub fn show(&self, value: f64) -> String {
        self.digits.map_or_else(|| rounded(value), |digits| rounded_to(digits, value))
    }

    pub fn median(&self) -> Option<f64> {
        median(self.samples.iter().map(|sample| sample.value).collect())
    }

    /// The median of the ratios within each round that the two share. The machine's speed drifts
    /// too much to divide figures from different rounds.
    pub fn ratio_to(&self, other: &Self) -> Option<f64> {
        let ratio = |ours: &Sample| {
            let round = ours.round?;
            Some(ours.value / other.samples.iter().find(|it| it.round == Some(round))?.value)
        };
        median(self.samples.iter().filter_map(ratio).collect())
    }

    fn is_at(&self, table: Table, row: Option<&str>, column: &str) -> bool {
        self.table == table && self.row.as_deref() == row && self.column == column
    }
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    Some(values.get(values.len() / 2)?.midpoint(values[(values.len() - 1) / 2]))
}

/// To three significant digits, with thousands set apart.
pub fn rounded(value: f64) -> String {
    rounded_to(3, value)
}

fn rounded_to(significant: i32, value: f64) -> String {
    if !value.is_normal() {
        return value.to_string();
    }
    let decimals = significant - 1 - value.abs().log10().floor() as i32;
    if decimals > 0 {
        return format!("{value:.*}", decimals as usize);
    }
    let unit = 10f64.powi(-decimals);
    let mut digits = format!("{:.0}", (value / unit).round() * unit);
    for at in (1..digits.len().saturating_sub(2)).rev().step_by(3) {
        digits.insert(at, ',');
    }
    digits
}
