//! Which figures a table shows, and what it calls them.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::engines::Contender;
use crate::fio;
use crate::results::{Cell, Results, Table};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Layout {
    pub heading: String,
    pub columns: Vec<Column>,
    /// The columns that the first is divided by.
    #[serde(default)]
    pub ratios: Vec<String>,
    pub rows: Vec<Row>,
    /// With it, the table is also a panel of the chart, under this title.
    pub chart: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Column {
    pub name: String,
    label: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Row {
    pub label: String,
    from: Source,
    /// For a column, the one whose figure it shows in this row.
    #[serde(default)]
    instead: BTreeMap<String, String>,
    /// Shows the ratio to this other row, in each column.
    over: Option<Source>,
    /// Not a rate like the others, so it has no ratio and no bars.
    #[serde(default)]
    aside: bool,
}

/// A row, as the trials name it.
#[derive(Deserialize)]
struct Source(Table, String);

impl Layout {
    /// Every figure in `results`, under the trials' own names.
    pub fn of_everything(results: &Results) -> Vec<Self> {
        let tables = distinct(results.cells().iter().map(|cell| cell.table));
        tables.into_iter().map(|table| Self::of_table(results, table)).collect()
    }

    fn of_table(results: &Results, table: Table) -> Self {
        let cells = || results.cells().iter().filter(|cell| cell.table == table);
        let ours = Contender::Thermocline.name();
        let mut names = distinct(cells().map(|cell| cell.column.as_str()));
        names.sort_by_key(|&name| (name != ours, name == fio::NAME));
        let is_divisor = |name: &&str| table.has_rounds() && names.contains(name);
        let ratios = [Contender::Rocksdb.name(), fio::NAME].into_iter().filter(is_divisor);
        let row = |name: &String| Row {
            label: name.clone(),
            from: Source(table, name.clone()),
            instead: BTreeMap::new(),
            over: None,
            aside: name == crate::trials::PEAK_MEMORY,
        };
        let is_charted = matches!(table, Table::SlowReads | Table::Rows | Table::Ssd);
        Self {
            heading: table.title().into(),
            columns: names.iter().map(|&name| Column { name: name.into(), label: None }).collect(),
            ratios: ratios.filter(|_| names.contains(&ours)).map(Into::into).collect(),
            rows: distinct(cells().flat_map(|cell| &cell.row)).into_iter().map(row).collect(),
            chart: is_charted.then(|| table.title().into()),
        }
    }

    pub fn shows_any_of(&self, results: &Results) -> bool {
        let shows = |column: &Column| {
            self.rows.iter().any(|row| row.cell(results, &column.name).is_some())
                || !self.notes_on(column, results).is_empty()
        };
        self.columns.iter().any(shows)
    }

    /// With a star, if any of its figures had all of the machine's page cache.
    pub fn title_of(&self, column: &Column, results: &Results) -> String {
        let mut cells = self.rows.iter().filter_map(|row| row.cell(results, &column.name));
        let star = if cells.any(|cell| cell.is_starred) { "*" } else { "" };
        format!("{}{star}", column.label.as_ref().unwrap_or(&column.name))
    }

    /// Those that hold for the whole column.
    pub fn notes_on<'a>(&self, column: &Column, results: &'a Results) -> Vec<&'a str> {
        let note = |row: &Row| results.cell(row.from.0, None, &column.name)?.note.as_deref();
        distinct(self.rows.iter().filter_map(note))
    }
}

impl Row {
    pub fn cell<'a>(&self, results: &'a Results, column: &str) -> Option<&'a Cell> {
        self.cell_from(&self.from, results, column)
    }

    pub fn value(&self, results: &Results, column: &str) -> Option<f64> {
        let cell = self.cell(results, column)?;
        match &self.over {
            Some(divisor) => cell.ratio_to(self.cell_from(divisor, results, column)?),
            None => cell.median(),
        }
    }

    pub fn is_comparable(&self) -> bool {
        !self.aside && self.over.is_none()
    }

    fn cell_from<'a>(
        &self,
        source: &Source,
        results: &'a Results,
        column: &str,
    ) -> Option<&'a Cell> {
        let column = self.instead.get(column).map_or(column, String::as_str);
        results.cell(source.0, Some(&source.1), column)
    }
}

/// In the order of their first appearance.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}
