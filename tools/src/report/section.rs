//! The layout of text reports: a heading over labelled rows.

use std::fmt;

pub(crate) struct Section {
    heading: String,
    rows: Vec<(&'static str, String)>,
}

impl Section {
    pub(crate) fn new(heading: impl Into<String>) -> Self {
        Self { heading: heading.into(), rows: Vec::new() }
    }

    pub(crate) fn row(self, label: &'static str, text: String) -> Self {
        self.rows([(label, text)])
    }

    pub(crate) fn rows(mut self, rows: impl IntoIterator<Item = (&'static str, String)>) -> Self {
        self.rows.extend(rows);
        self
    }
}

impl fmt::Display for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.heading)?;
        self.rows.iter().try_for_each(|(label, text)| writeln!(f, "  {label:<16} {text}"))
    }
}
