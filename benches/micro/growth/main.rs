//! What each public call costs with 1, 10 and 100 times as much of anything that it could grow with.
//!
//! `cargo bench --bench growth -- WORD...` runs the rows whose name, `factor / call`, has every word.

#![allow(clippy::unwrap_used, reason = "a benchmark that fails should stop")]

mod calls;
mod factors;
mod meter;
mod scene;

use calls::{CALLS, Call};
use factors::{FACTORS, Factor};
use meter::{Cost, Meter};

const SCALES: [u64; 3] = [1, 10, 100];
/// A logarithm and colder processor caches account for less than this.
const STEEP: f64 = 5.0;

fn main() {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    let mut steep = Vec::new();
    for factor in FACTORS {
        let name = |call: &Call| format!("{} / {}", factor.name, call.name);
        let is_chosen = |call: &&Call| words.iter().all(|word| name(call).contains(word));
        let calls: Vec<_> = CALLS.iter().filter(is_chosen).collect();
        if calls.is_empty() {
            continue;
        }
        let sizes = SCALES.map(|scale| scale * factor.least);
        print_heading(&format!("{}: {sizes:?}", factor.name));
        let mut columns = sizes.map(|size| measure(factor, size, &calls).into_iter());
        for call in calls {
            match columns.each_mut().map(|column| column.next().unwrap()) {
                [Ok(least), Ok(middle), Ok(most)] => {
                    let costs = [least, middle, most];
                    println!("{}", row(call.name, costs));
                    if most.times(least).iter().any(|&ratio| ratio >= STEEP) {
                        steep.push(row(&name(call), costs));
                    }
                }
                [_, _, Err(error)] | [_, Err(error), _] | [Err(error), ..] => {
                    println!("{:<WIDTH$} fails: {error}", call.name);
                    steep.push(format!("{:<WIDTH$} fails: {error}", name(call)));
                }
            }
        }
    }
    print_heading(&format!("What fails, or costs {STEEP} times as much or more"));
    steep.iter().for_each(|row| println!("{row}"));
}

fn measure(factor: &Factor, size: u64, calls: &[&Call]) -> Vec<thermocline::Result<Cost>> {
    let mut scene = (factor.build)(size).unwrap();
    let measure = |call: &&Call| {
        let mut meter = Meter::new(&scene.db);
        while meter.wants_more(call.most_rounds) {
            scene.round += 1;
            (call.run)(&mut scene, &mut meter)?;
        }
        Ok(meter.cost())
    };
    calls.iter().map(measure).collect()
}

const WIDTH: usize = 58;

fn print_heading(title: &str) {
    let headings = ["CPU µs", "device reads", "KiB read and written"];
    println!("\n{title:<WIDTH$}{}", headings.map(|it| format!(" |{it:>29}  ratio")).concat());
}

fn row(name: &str, costs: [Cost; 3]) -> String {
    let ratios = costs[2].times(costs[0]);
    let group = |at: usize| {
        let [least, middle, most] = costs.map(|cost| cost.figures()[at]);
        format!(" |{least:>9.1} {middle:>9.1} {most:>9.1} {:>6.1}", ratios[at])
    };
    format!("{name:<WIDTH$}{}", [0, 1, 2].map(group).concat())
}
