//! The figures of every round, and their medians as tables.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::engines::Contender;
use crate::fio;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Table {
    SlowReads,
    Tiered,
    SmallReads,
    Small,
    Rows,
    Ssd,
    Ycsb,
    Values,
    Memory,
    Scale,
    Reopening,
}

impl Table {
    const ALL: [Self; 11] = [
        Self::SlowReads,
        Self::Tiered,
        Self::SmallReads,
        Self::Small,
        Self::Rows,
        Self::Ssd,
        Self::Ycsb,
        Self::Values,
        Self::Memory,
        Self::Scale,
        Self::Reopening,
    ];

    pub fn title(self) -> &'static str {
        match self {
            Self::SlowReads => "Slow-disk reads an operation",
            Self::Tiered => "Tiered",
            Self::SmallReads => "Small rows: slow-disk reads",
            Self::Small => "Small rows: other costs",
            Self::Rows => "Small rows, operations per second",
            Self::Ssd => "Operations a second, all on the SSD",
            Self::Ycsb => "YCSB, operations a second",
            Self::Values => "Other values, operations a second",
            Self::Memory => "Memory on the SSD course, MiB",
            Self::Scale => "Scale",
            Self::Reopening => "Reopening after a kill",
        }
    }

    /// Hands a figure from a trial's process to the race.
    pub fn report(self, row: &str, value: f64) -> Result<()> {
        println!("{}", serde_json::to_string(&self.figure(row, value))?);
        Ok(())
    }

    pub fn figure(self, row: &str, value: f64) -> Figure {
        Figure { table: self, row: row.into(), value }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Figure {
    table: Table,
    row: String,
    value: f64,
}

#[derive(Serialize, Deserialize)]
struct Cell {
    table: Table,
    row: String,
    column: String,
    rounds: Vec<f64>,
    /// One from an earlier race is replaced, not added to.
    #[serde(skip)]
    is_new: bool,
}

pub struct Results {
    directory: PathBuf,
    cells: Vec<Cell>,
}

impl Results {
    const FILE: &str = "rounds.json";

    pub fn open(directory: &Path) -> Result<Self> {
        let file = directory.join(Self::FILE);
        let read = || {
            fs::create_dir_all(directory)?;
            anyhow::Ok(if file.exists() {
                serde_json::from_slice(&fs::read(&file)?)?
            } else {
                Vec::new()
            })
        };
        let cells = read().with_context(|| format!("cannot use {}", file.display()))?;
        Ok(Self { directory: directory.into(), cells })
    }

    pub fn add(&mut self, column: &str, Figure { table, row, value }: Figure) {
        eprintln!("{column:>21}  {:>10}  {row}", rounded(value));
        let cell = Cell { table, row, column: column.into(), rounds: vec![value], is_new: true };
        match self.cells.iter_mut().find(|old| old.is_at(table, &cell.row, column)) {
            Some(old) if old.is_new => old.rounds.push(value),
            Some(old) => *old = cell,
            None => self.cells.push(cell),
        }
    }

    pub fn save(&self) -> Result<()> {
        fs::write(self.directory.join(Self::FILE), serde_json::to_string_pretty(&self.cells)?)?;
        fs::write(self.directory.join("tables.md"), self.markdown())?;
        Ok(fs::write(self.directory.join("chart.svg"), crate::chart::draw(self)?)?)
    }

    pub fn rows(&self, table: Table) -> Vec<&str> {
        self.distinct(table, |cell| &cell.row)
    }

    pub fn columns(&self, table: Table) -> Vec<&str> {
        let mut columns = self.distinct(table, |cell| &cell.column);
        columns
            .sort_by_key(|&column| (column != Contender::Thermocline.name(), column == fio::NAME));
        columns
    }

    pub fn median(&self, table: Table, row: &str, column: &str) -> Option<f64> {
        let mut rounds =
            self.cells.iter().find(|cell| cell.is_at(table, row, column))?.rounds.clone();
        rounds.sort_by(f64::total_cmp);
        Some(rounds.get(rounds.len() / 2)?.midpoint(rounds[(rounds.len() - 1) / 2]))
    }

    pub fn markdown(&self) -> String {
        let mut text = String::new();
        for table in Table::ALL.into_iter().filter(|&table| !self.rows(table).is_empty()) {
            let columns = self.columns(table);
            let _ = writeln!(text, "| {} | {} |", table.title(), columns.join(" | "));
            let _ = writeln!(text, "|---|{}", "--:|".repeat(columns.len()));
            for row in self.rows(table) {
                let cell = |column: &&str| {
                    self.median(table, row, column).map_or_else(String::new, rounded)
                };
                let _ = writeln!(
                    text,
                    "| {row} | {} |",
                    Vec::from_iter(columns.iter().map(cell)).join(" | ")
                );
            }
            text.push('\n');
        }
        text
    }

    fn distinct(&self, table: Table, name: impl Fn(&Cell) -> &String) -> Vec<&str> {
        let mut names = Vec::new();
        for cell in self.cells.iter().filter(|cell| cell.table == table) {
            if !names.contains(&name(cell).as_str()) {
                names.push(name(cell));
            }
        }
        names
    }
}

impl Cell {
    fn is_at(&self, table: Table, row: &str, column: &str) -> bool {
        self.table == table && self.row == row && self.column == column
    }
}

/// To three significant digits, with thousands set apart.
pub fn rounded(value: f64) -> String {
    if !value.is_normal() {
        return value.to_string();
    }
    let decimals = 2 - value.abs().log10().floor() as i32;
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
