//! The two main tables as bars. Each row has a scale of its own.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::results::{Results, Table, rounded};

const PANELS: [(Table, &str); 2] =
    [(Table::SlowReads, "fewer is better"), (Table::Ssd, "more is better")];
const PANEL_WIDTH: i32 = 480;
const BAR_START: i32 = 180;
const LONGEST_BAR: f64 = 220.0;
const LINE: i32 = 17;
const FONT: (&str, i32) = ("sans-serif", 15);
const OURS: RGBColor = RGBColor(0xee, 0x66, 0x33);
const THEIRS: RGBColor = RGBColor(0x88, 0x9a, 0xb0);

enum Line {
    Heading(String),
    Bar { engine: String, value: f64, share: f64 },
}

pub fn draw(results: &Results) -> Result<String> {
    let panels = PANELS.map(|(table, _)| lines(results, table));
    let height = LINE * (4 + panels.iter().map(Vec::len).max().unwrap_or(0) as i32);
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (2 * PANEL_WIDTH as u32, height as u32));
        let page = page.into_drawing_area();
        page.fill(&WHITE)?;
        for ((area, lines), (table, hint)) in
            page.split_evenly((1, 2)).iter().zip(panels).zip(PANELS)
        {
            area.draw(&Text::new(format!("{}: {hint}", table.title()), (10, 10), (FONT.0, 19)))?;
            (2..).zip(lines).try_for_each(|(number, line)| line.draw(area, number * LINE + 6))?;
        }
        page.present()?;
    }
    Ok(svg)
}

fn lines(results: &Results, table: Table) -> Vec<Line> {
    let mut lines = Vec::new();
    for row in results.rows(table) {
        let figure = |engine| Some((engine, results.median(table, row, engine)?));
        let figures: Vec<_> = results.columns(table).into_iter().filter_map(figure).collect();
        let most = figures.iter().map(|(_, value)| *value).fold(f64::MIN_POSITIVE, f64::max);
        let bar = |(engine, value): (&str, f64)| Line::Bar {
            engine: engine.into(),
            value,
            share: value / most,
        };
        lines.push(Line::Heading(row.into()));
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
