//! A table as Markdown, with its footnotes.

use super::layout::{Column, Layout, Row};
use crate::results::Results;

const STAR: &str = "It read through the page cache with no limit, so its reads are not comparable.";
const NO_SHARED_ROUND: &str = "The two figures are not from the same round.";

#[derive(Default)]
struct Footnotes<'a>(Vec<&'a str>);

pub fn table(layout: &Layout, results: &Results) -> String {
    let mut notes = Footnotes::default();
    let titles = Vec::from_iter(layout.columns.iter().map(|it| layout.title_of(it, results)));
    let mut heading = vec![layout.heading.clone()];
    for (column, title) in layout.columns.iter().zip(&titles) {
        heading.push(title.replace('*', "\\*") + &notes.marks(layout.notes_on(column, results)));
    }
    heading.extend(layout.ratios.iter().map(|divisor| format!("Ratio to {divisor}")));

    let mut text = line(&heading) + "|---|" + &"--:|".repeat(heading.len() - 1) + "\n";
    for row in &layout.rows {
        let mut cells = vec![row.label.clone()];
        for Column { name, .. } in &layout.columns {
            let cell = row.cell(results, name);
            let value = cell.zip(row.value(results, name)).map(|(cell, value)| cell.show(value));
            let note = cell.and_then(|cell| cell.note.as_deref());
            cells.push(value.unwrap_or_default() + &notes.marks(note));
        }
        for divisor in &layout.ratios {
            cells.push(ratio(layout, row, divisor, results, &mut notes).unwrap_or_default());
        }
        text += &line(&cells);
    }

    let star = titles.iter().any(|title| title.ends_with('*')).then(|| format!("\\* {STAR}"));
    let numbered = (1..).zip(notes.0).map(|(number, note)| format!("<sup>{number}</sup> {note}"));
    star.into_iter().chain(numbered).fold(text, |text, note| text + "\n" + &note + "\n")
}

fn ratio<'a>(
    layout: &Layout,
    row: &Row,
    divisor: &str,
    results: &'a Results,
    notes: &mut Footnotes<'a>,
) -> Option<String> {
    let cell = |column| row.cell(results, column).filter(|cell| cell.median().is_some());
    let (ours, theirs) = (cell(&layout.columns.first()?.name)?, cell(divisor)?);
    row.is_comparable().then(|| match ours.ratio_to(theirs) {
        // What qualifies a figure qualifies its ratio.
        Some(ratio) => format!("{ratio:.2}") + &notes.marks(theirs.note.as_deref()),
        None => notes.marks([NO_SHARED_ROUND]),
    })
}

fn line(cells: &[String]) -> String {
    let padded = |cell: &String| if cell.is_empty() { " |".into() } else { format!(" {cell} |") };
    format!("|{}\n", String::from_iter(cells.iter().map(padded)))
}

impl<'a> Footnotes<'a> {
    /// Their numbers, as a superscript. A note that is used twice keeps its number.
    fn marks(&mut self, notes: impl IntoIterator<Item = &'a str>) -> String {
        let number = |note| {
            let at = self.0.iter().position(|&known| known == note).unwrap_or_else(|| {
                self.0.push(note);
                self.0.len() - 1
            });
            (at + 1).to_string()
        };
        let numbers = Vec::from_iter(notes.into_iter().map(number)).join(",");
        if numbers.is_empty() { numbers } else { format!("<sup>{numbers}</sup>") }
    }
}
