//! Results as tables and a chart: all of them in a directory, and chosen ones in the docs.

mod chart;
mod layout;
mod markdown;
mod markers;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::results::Results;
use layout::Layout;

// From the repository's root.
const PUBLISHED: &str = "benches/race/published";
const CHART: &str = "docs/plots/race.svg";

/// By page, and then by the name in the table's marker.
type Pages = BTreeMap<PathBuf, BTreeMap<String, Layout>>;

/// Adds `fresh` to the results that `directory` holds.
pub fn save(fresh: &Results, directory: &Path) -> Result<()> {
    fs::create_dir_all(directory).with_context(|| format!("cannot use {}", directory.display()))?;
    let results = Results::read(directory)?.updated(fresh);
    results.write(directory)?;
    write(&directory.join("tables.md"), &tables(&results))?;
    write(&directory.join("chart.svg"), &chart::draw(&Layout::of_everything(&results), &results)?)
}

/// Every figure, as Markdown.
pub fn tables(results: &Results) -> String {
    let table = |layout| markdown::table(layout, results) + "\n";
    Layout::of_everything(results).iter().map(table).collect()
}

/// The pages of a repository that show the race's figures.
pub struct Docs<'a> {
    pub root: &'a Path,
}

impl Docs<'_> {
    /// Fails where publishing would, and writes nothing.
    pub fn check(&self) -> Result<()> {
        self.rewritten(&self.published()?, |_| true).map(drop)
    }

    /// Rewrites the tables that show any of `fresh`. What it lacks keeps its published figure.
    pub fn publish(&self, fresh: &Results) -> Result<()> {
        let results = self.published()?.updated(fresh);
        let files = self.rewritten(&results, |layout| layout.shows_any_of(fresh))?;
        results.write(&self.root.join(PUBLISHED))?;
        files.iter().try_for_each(|(path, text)| write(path, text))
    }

    /// Rewrites every table from the published figures.
    pub fn redraw(&self) -> Result<()> {
        let files = self.rewritten(&self.published()?, |_| true)?;
        files.iter().try_for_each(|(path, text)| write(path, text))
    }

    fn published(&self) -> Result<Results> {
        Results::read(&self.root.join(PUBLISHED))
    }

    /// The new text of each file. All are made before any is written, so a fault changes none.
    fn rewritten(
        &self,
        results: &Results,
        is_due: impl Fn(&Layout) -> bool,
    ) -> Result<Vec<(PathBuf, String)>> {
        let layouts = self.root.join(PUBLISHED).join("tables.toml");
        let pages: Pages = toml::from_str(&read(&layouts)?)
            .with_context(|| format!("cannot read {}", layouts.display()))?;
        let mut files = Vec::new();
        for (page, tables) in &pages {
            let path = self.root.join(page);
            let mut text = read(&path)?;
            for (name, layout) in tables.iter().filter(|(_, layout)| is_due(layout)) {
                text = markers::replace(&text, name, &markdown::table(layout, results))
                    .with_context(|| format!("cannot rewrite {}", path.display()))?;
            }
            files.push((path, text));
        }
        let chart = chart::draw(pages.values().flat_map(BTreeMap::values), results)?;
        files.push((self.root.join(CHART), chart));
        Ok(files)
    }
}

fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}
