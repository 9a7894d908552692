//! One line chart, as an HTML figure. Its words are all ours, so none needs escaping.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use plotters::prelude::*;

use super::short;
use crate::units::human_duration;

const SIZE: (u32, u32) = (420, 230);
/// Longer lines are thinned, to keep the page small.
const MAX_POINTS: usize = 600;

pub(super) struct Series {
    pub(super) name: String,
    pub(super) colour: RGBColor,
    pub(super) points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Axis {
    Seconds,
    Count,
    Percent,
    Mebibytes,
    /// Its values are the common logarithms of nanoseconds.
    Latency,
}

impl Axis {
    fn span(self, values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
        let (least, most) = (values.clone().fold(f64::MAX, f64::min), values.fold(0.0, f64::max));
        match self {
            Self::Latency => least.floor()..most.floor() + 1.0,
            _ if most == 0.0 => 0.0..1.0,
            Self::Seconds => 0.0..most,
            _ => 0.0..most * 1.05,
        }
    }

    /// A latency axis gets one for each power of ten.
    fn ticks(self, span: &Range<f64>) -> usize {
        if self == Self::Latency { (span.end - span.start) as usize + 1 } else { 6 }
    }

    fn label(self, value: f64) -> String {
        let rounded = (value * 1e4).round() / 1e4;
        match self {
            Self::Seconds => format!("{rounded} s"),
            Self::Count if value < 10.0 => rounded.to_string(),
            Self::Count => short(value).replace(".0", ""),
            Self::Percent => format!("{rounded}%"),
            Self::Mebibytes => format!("{rounded} MiB"),
            Self::Latency => {
                let text = human_duration(Duration::from_nanos(10f64.powf(value).round() as u64));
                text.replace(".00 ", " ").replace(".0 ", " ")
            }
        }
    }
}

/// Empty if no line has a point.
pub(super) fn figure(title: &str, [x, y]: [Axis; 2], mut lines: Vec<Series>) -> Result<String> {
    lines.retain(|line| !line.points.is_empty());
    if lines.is_empty() {
        return Ok(String::new());
    }
    let mut svg = String::new();
    draw(&mut svg, [x, y], &lines)?;
    let key = |Series { name, colour: RGBColor(red, green, blue), .. }: &Series| {
        format!("<span><i style=\"background:rgb({red},{green},{blue})\"></i>{name}</span>")
    };
    let legend: String = lines.iter().map(key).collect();
    Ok(format!("<figure><figcaption><b>{title}</b>{legend}</figcaption>\n{svg}</figure>\n"))
}

fn draw(svg: &mut String, [x, y]: [Axis; 2], lines: &[Series]) -> Result<()> {
    let points = lines.iter().flat_map(|line| &line.points);
    let (across, up) = (x.span(points.clone().map(|it| it.0)), y.span(points.map(|it| it.1)));
    let area = SVGBackend::with_string(svg, SIZE).into_drawing_area();
    let mut chart = ChartBuilder::on(&area)
        .margin_top(10)
        .margin_right(24)
        .x_label_area_size(26)
        .y_label_area_size(66)
        .build_cartesian_2d(across.clone(), up.clone())?;
    chart
        .configure_mesh()
        .x_labels(x.ticks(&across))
        .y_labels(y.ticks(&up))
        .x_label_formatter(&|&value| x.label(value))
        .y_label_formatter(&|&value| y.label(value))
        .label_style(("sans-serif", 14))
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .axis_style(BLACK.mix(0.4))
        .draw()?;
    for Series { colour, points, .. } in lines {
        let thinned = points.iter().copied().step_by(points.len().div_ceil(MAX_POINTS));
        let series = LineSeries::new(thinned, colour.filled().stroke_width(2));
        // A line of one point would not show.
        chart.draw_series(series.point_size(if points.len() == 1 { 3 } else { 0 }))?;
    }
    Ok(area.present()?)
}
