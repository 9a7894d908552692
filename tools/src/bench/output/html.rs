//! One page that needs no other file, and runs no script.

use std::time::Duration;

use anyhow::Result;
use html_escape::encode_text;

use super::{DIRECTIONS, INTERRUPTED, VERSION, bandwidth, plots, short, text};
use crate::bench::outcome::{BenchOutcome, GroupOutcome, JobOutcome};
use crate::units::human_duration;

const STYLE: &str = include_str!("page.css");
const MODELLED: &str = "The slow tier is a modelled HDD (8 ms a seek, 200 MB/s), not a real one.";

pub(crate) fn render(outcome: &BenchOutcome<'_>) -> Result<String> {
    let mut page = format!(
        r#"<!DOCTYPE html>
<html lang="en">
<meta name="generator" content="{VERSION}">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>thermocline bench</title>
<style>{STYLE}</style>
<h1>thermocline bench</h1>
"#
    );
    page += &warning(outcome.is_interrupted, INTERRUPTED);
    page += "<table><tr><th>Group<th>Job<th>Target<th>Workload<th><th>IOPS<th>Bandwidth\
             <th>p50<th>p99<th>p99.9\n";
    for (number, group) in outcome.groups.iter().enumerate() {
        page.extend(group.jobs.iter().map(|job| rows(number, group, job)));
    }
    page += "</table>\n";
    for (number, group) in outcome.groups.iter().enumerate() {
        page += &section(number, group)?;
    }
    Ok(page + "</html>\n")
}

fn rows(number: usize, group: &GroupOutcome<'_>, outcome: &JobOutcome<'_>) -> String {
    let kind = if group.tiers.is_some() { "store" } else { "device" };
    let model = if group.is_modelled { ", modelled HDD" } else { "" };
    let (name, workload) = (encode_text(&outcome.job.name), outcome.workload());
    let mut job = format!("<td>{number}<td>{name}<td>{kind}{model}<td>{}", encode_text(&workload));
    let mut rows = String::new();
    for (direction, histogram) in DIRECTIONS.iter().zip(&outcome.histograms) {
        if !histogram.latencies.is_empty() {
            let at = |percentile| {
                Duration::from_nanos(histogram.latencies.value_at_percentile(percentile))
            };
            let latencies = [50.0, 99.0, 99.9].map(|it| human_duration(at(it))).join("<td>");
            let iops = short(outcome.per_second(histogram.latencies.len()));
            let rate = bandwidth(outcome.per_second(histogram.bytes));
            rows += &format!("<tr>{job}<td>{direction}<td>{iops}<td>{rate}<td>{latencies}\n");
            job = "<td>".repeat(4);
        }
    }
    rows
}

fn section(number: usize, group: &GroupOutcome<'_>) -> Result<String> {
    let mut names: Vec<_> = group.jobs.iter().map(|outcome| &outcome.job.name[..]).collect();
    names.dedup();
    Ok(format!(
        "<h2>Group {number}: {}</h2>\n{}<div class=\"plots\">\n{}</div>\n\
         <details><summary>All the figures</summary><pre>{}</pre></details>\n",
        encode_text(&names.join(", ")),
        warning(group.is_modelled, MODELLED),
        plots::figures(group)?,
        encode_text(&text::group_blocks(number, group).join("\n")),
    ))
}

fn warning(applies: bool, words: &str) -> String {
    if applies { format!("<p class=\"warning\">{words}</p>\n") } else { String::new() }
}
