//! A close look at one store: its figures, the heat of its fast tier and the runs of its slow one.

use std::fmt;

use thermocline::probe::{self, HeatBand, RunFigures};
use thermocline::{Db, Stats};

use super::text;
use crate::units::{HumanBytes, counted};

/// The width of the histogram's longest bar.
const BAR_WIDTH: u64 = 30;

pub(crate) struct StoreReport {
    pub(super) stats: Stats,
    /// Coldest first.
    pub(super) heat: Vec<HeatBand>,
    pub(super) codecs: Vec<CodecTotal>,
}

/// All the runs of one codec.
pub(super) struct CodecTotal {
    pub(super) codec: &'static str,
    pub(super) runs: u64,
    pub(super) records: u64,
    pub(super) bytes: u64,
}

impl StoreReport {
    pub(crate) fn of(db: &Db) -> Self {
        let runs = probe::runs(db);
        let total = |codec| {
            let sum = |figure: fn(&RunFigures) -> u64| {
                runs.iter().filter(|run| run.codec == codec).map(figure).sum()
            };
            let (records, bytes) = (sum(|run| run.records), sum(|run| run.bytes));
            CodecTotal { codec, runs: sum(|_| 1), records, bytes }
        };
        let codecs = (["snappy", "gzip"].map(total).into_iter())
            .chain(Some(total("zstd")).filter(|zstd| zstd.runs > 0))
            .collect();
        Self { stats: db.stats(), heat: probe::heat_histogram(db), codecs }
    }

    fn write_heat(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "heat on the fast tier")?;
        let Some(most) = self.heat.iter().map(|band| band.records).max() else {
            return writeln!(f, "  no records");
        };
        self.heat.iter().rev().try_for_each(|band| {
            let least = format!("from {:.2e}", band.least);
            let bar = "#".repeat((band.records * BAR_WIDTH).div_ceil(most.max(1)) as usize);
            let (records, bytes) = (counted(band.records, "record"), HumanBytes(band.bytes));
            writeln!(f, "  {least:<16} {bar:<0$} {records}, {bytes}", BAR_WIDTH as usize)
        })
    }

    fn write_codecs(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "runs by codec")?;
        self.codecs.iter().try_for_each(|&CodecTotal { codec, runs, records, bytes }| {
            let (runs, records) = (counted(runs, "run"), counted(records, "record"));
            writeln!(f, "  {codec:<16} {runs}, {records}, {}", HumanBytes(bytes))
        })
    }
}

impl fmt::Display for StoreReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [fast, slow, memory] = text::sections(&self.stats);
        writeln!(f, "{fast}")?;
        self.write_heat(f)?;
        writeln!(f, "\n{slow}")?;
        self.write_codecs(f)?;
        write!(f, "\n{memory}")
    }
}
