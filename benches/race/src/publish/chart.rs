//! The main tables as bars. Each row has a scale of its own.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::layout::{Column, Layout};
use crate::results::{Results, rounded};

const PANEL_WIDTH: i32 = 480;
const BAR_START: i32 = 210;
const LONGEST_BAR: f64 = 190.0;
const LINE: i32 = 17;
const FONT: (&str, i32) = ("sans-serif", 15);
const OURS: RGBColor = RGBColor(0xee, 0x66, 0x33);
const THEIRS: RGBColor = RGBColor(0x88, 0x9a, 0xb0);

enum Line {
    Heading(String),
    Bar { engine: String, value: f64, share: f64 },
}

/// One panel for each layout that asks for it and has figures.
pub fn draw<'a>(
    layouts: impl IntoIterator<Item = &'a Layout>,
    results: &Results,
) -> Result<String> {
    let panel = |layout: &'a Layout| Some((layout.chart.as_deref()?, lines(layout, results)));
    let mut panels = Vec::from_iter(layouts.into_iter().filter_map(panel));
    panels.retain(|(_, lines)| !lines.is_empty());
    let longest = panels.iter().map(|(_, lines)| lines.len()).max().unwrap_or(0);
    let count = panels.len().max(1);
    let size = (count as u32 * PANEL_WIDTH as u32, LINE as u32 * (4 + longest as u32));
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        for (area, (title, lines)) in page.split_evenly((1, count)).iter().zip(panels) {
            area.draw(&Text::new(title, (10, 10), (FONT.0, 19)))?;
            (2..).zip(lines).try_for_each(|(number, line)| line.draw(area, number * LINE + 6))?;
        }
        page.present()?;
    }
    Ok(svg)
}

fn lines<'a>(layout: &'a Layout, results: &Results) -> Vec<Line> {
    let mut lines = Vec::new();
    for row in layout.rows.iter().filter(|row| row.is_comparable()) {
        let figure = |column: &'a Column| Some((column, row.value(results, &column.name)?));
        let figures: Vec<_> = layout.columns.iter().filter_map(figure).collect();
        let Some(most) = figures.iter().map(|(_, value)| *value).reduce(f64::max) else { continue };
        let bar = |(column, value): (&Column, f64)| {
            let has_note = row.cell(results, &column.name).is_some_and(|it| it.note.is_some())
                || !layout.notes_on(column, results).is_empty();
            let hint = if has_note { " (see the table's note)" } else { "" };
            let share = value / most.max(f64::MIN_POSITIVE);
            Line::Bar { engine: layout.title_of(column, results) + hint, value, share }
        };
        lines.push(Line::Heading(row.label.replace('`', "")));
        lines.extend(figures.into_iter().map(bar));
    }
    lines
}

impl Line {
    fn draw(self, area: &DrawingArea<SVGBackend<'_>, Shift>, top: i32) -> Result<()> {
        match self {
            Self::Heading(row) => {
                area.draw(&Text::new(row, (10, top), (FONT.0, FONT.1, FontStyle::Bold)))?
            }
            Self::Bar { engine, value, share } => {
                let colour =
                    if engine == crate::Contender::Thermocline.name() { OURS } else { THEIRS };
                let end = BAR_START + 1 + (share * LONGEST_BAR) as i32;
                area.draw(&Rectangle::new(
                    [(BAR_START, top - 1), (end, top + LINE - 5)],
                    colour.filled(),
                ))?;
                area.draw(&Text::new(engine, (24, top), FONT))?;
                area.draw(&Text::new(rounded(value), (end + 6, top), FONT))?;
            }
        }
        Ok(())
    }
}
