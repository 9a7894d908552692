//! A grid as an SVG line chart.

use std::fs;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use plotters::prelude::*;

use super::Grid;
use crate::units::HumanCount;

const SIZE: (u32, u32) = (820, 440);
const LEGEND_WIDTH: u32 = 210;
const FONT: &str = "sans-serif";
/// Paul Tol's bright scheme, which suits colour-blind readers, and some darker hues.
const COLOURS: [RGBColor; 11] = [
    RGBColor(0x44, 0x77, 0xaa),
    RGBColor(0xee, 0x66, 0x77),
    RGBColor(0x22, 0x88, 0x33),
    RGBColor(0xcc, 0xbb, 0x44),
    RGBColor(0x66, 0xcc, 0xee),
    RGBColor(0xaa, 0x33, 0x77),
    RGBColor(0x99, 0x99, 0x99),
    RGBColor(0xee, 0x77, 0x33),
    RGBColor(0x33, 0x22, 0x88),
    RGBColor(0x66, 0x33, 0x00),
    RGBColor(0x00, 0x00, 0x00),
];

pub(crate) fn plot(grid: &Grid, title: &str, path: &Path) -> Result<()> {
    let mut svg = String::new();
    draw(grid, title, &mut svg)?;
    fs::write(path, svg).with_context(|| format!("cannot write {}", path.display()))
}

fn draw(grid: &Grid, title: &str, svg: &mut String) -> Result<()> {
    let page = SVGBackend::with_string(svg, SIZE).into_drawing_area();
    page.fill(&WHITE)?;
    let below_title = page.titled(title, (FONT, 20))?;
    let (area, legend) = below_title.split_horizontally(SIZE.0 - LEGEND_WIDTH);
    let positions = grid.columns.iter().map(|column| column.position);
    let figures = grid.rows.iter().flat_map(|(_, figures)| figures.iter().copied());
    let mut chart = ChartBuilder::on(&area)
        .margin(14)
        .x_label_area_size(42)
        .y_label_area_size(52)
        .build_cartesian_2d(span(positions.clone()), span(figures))?;
    chart
        .configure_mesh()
        .x_desc(grid.variable)
        .y_desc(grid.measure)
        .x_labels(8)
        .x_label_formatter(&tick)
        .y_label_formatter(&tick)
        .label_style((FONT, 16))
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .draw()?;

    for ((line, (name, figures)), colour) in (1..).zip(&grid.rows).zip(COLOURS.iter().cycle()) {
        let mut points: Vec<_> = positions.clone().zip(figures.iter().copied()).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let style = colour.filled().stroke_width(2);
        chart.draw_series(LineSeries::new(points, style).point_size(3))?;
        legend.draw(&PathElement::new([(0, 22 * line), (22, 22 * line)], style))?;
        legend.draw(&Text::new(name.as_str(), (28, 22 * line - 6), (FONT, 16)))?;
    }
    Ok(page.present()?)
}

/// An axis that holds these values, which are not negative, with a margin.
fn span(values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    let (least, most) = (values.clone().fold(f64::MAX, f64::min), values.fold(0.0, f64::max));
    let margin = if most > least { (most - least) / 25.0 } else { (most / 25.0).max(1.0) };
    (least - margin).max(0.0)..most + margin
}

fn tick(value: &f64) -> String {
    match (value * 1000.0).round() / 1000.0 {
        large if large >= 1000.0 => HumanCount(large as u64).to_string(),
        small => small.to_string(),
    }
}
