//! Figures in rows and columns, to print as a table or to plot with a line for each row.

use std::fmt;

use comfy_table::{CellAlignment, Table, presets};

pub(crate) struct Grid {
    /// What the figures are.
    pub(crate) measure: &'static str,
    /// What differs from one column to the next.
    pub(crate) variable: &'static str,
    pub(crate) columns: Vec<Column>,
    /// A name, and a figure for each column.
    pub(crate) rows: Vec<(String, Vec<f64>)>,
    pub(crate) decimals: usize,
}

#[derive(Clone)]
pub(crate) struct Column {
    pub(crate) heading: String,
    /// Its place on a plot's horizontal axis.
    pub(crate) position: f64,
}

impl fmt::Display for Grid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let headings = self.columns.iter().map(|column| column.heading.clone());
        let header = [self.variable.to_owned()].into_iter().chain(headings).collect();
        let rows = self.rows.iter().map(|(name, figures)| {
            let figures = figures.iter().map(|figure| format!("{figure:.*}", self.decimals));
            [name.clone()].into_iter().chain(figures).collect()
        });
        write!(f, "{}\n{}", self.measure, table([header].into_iter().chain(rows)))
    }
}

/// Indented lines, with the first column to the left and the others to the right.
pub(crate) fn table(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).add_rows(rows);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((2, 0)));
    table.column_iter_mut().skip(1).for_each(|column| {
        column.set_cell_alignment(CellAlignment::Right);
    });
    table.trim_fmt() + "\n"
}
