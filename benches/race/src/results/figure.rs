//! One measurement, as a trial's process hands it to the race.

use anyhow::Result;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Table {
    SlowReads,
    Tiered,
    SmallReads,
    Small,
    Rows,
    Ssd,
    Overflow,
    Ycsb,
    ShortValues,
    TextValues,
    Scale,
    ScaleRows,
    Reopening,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Figure {
    pub table: Table,
    pub row: String,
    /// Without one, the note says why.
    pub value: Option<f64>,
    /// A sentence that a reader needs beside the figure.
    pub note: Option<String>,
}

impl Table {
    pub fn title(self) -> &'static str {
        match self {
            Self::SlowReads => "Slow-disk reads per operation",
            Self::Tiered => "Tiered",
            Self::SmallReads => "Small rows: slow-disk reads",
            Self::Small => "Small rows: other costs",
            Self::Rows => "Small rows, operations per second",
            Self::Ssd => "Operations per second, all on the SSD",
            Self::Overflow => "Both tiers on the SSD, operations per second",
            Self::Ycsb => "YCSB, operations per second",
            Self::ShortValues => "100-byte values, operations per second",
            Self::TextValues => "1,000 bytes of text, operations per second",
            Self::Scale => "Scale",
            Self::ScaleRows => "Scale, small rows",
            Self::Reopening => "Reopening after a kill",
        }
    }

    /// Whether its engines take turns in rounds, so that their figures can be divided.
    pub fn has_rounds(self) -> bool {
        use Table::*;
        matches!(self, Rows | Ssd | Overflow | Ycsb | ShortValues | TextValues)
    }

    pub fn report(self, row: &str, value: f64) -> Result<()> {
        self.figure(row, value).report()
    }

    pub fn figure(self, row: &str, value: f64) -> Figure {
        Figure { table: self, row: row.into(), value: Some(value), note: None }
    }

    pub fn blank(self, row: &str, reason: &str) -> Figure {
        Figure { table: self, row: row.into(), value: None, note: Some(reason.into()) }
    }
}

impl Figure {
    pub fn with_note(self, note: Option<String>) -> Self {
        Self { note, ..self }
    }

    pub fn report(self) -> Result<()> {
        println!("{}", serde_json::to_string(&self)?);
        Ok(())
    }
}
