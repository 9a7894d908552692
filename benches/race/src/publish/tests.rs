use tempfile::TempDir;

use super::*;
use crate::results::{Origin, Round, Table};

const LAYOUTS: &str = r#"
["page.md".ssd]
heading = "Rates"
chart = "On the SSD"
columns = [{ name = "Thermocline" }, { name = "RocksDB" }, { name = "redb" }]
ratios = ["RocksDB"]
rows = [{ label = "Get", from = ["Ssd", "get"] }]

["page.md".rows]
heading = "Rows"
columns = [{ name = "Thermocline" }]
rows = [{ label = "Scan", from = ["Rows", "scan"] }]
"#;
const PAGE: &str = "<!-- race: ssd -->\n<!-- /race -->\nProse.\n\
                    <!-- race: rows -->\nuntouched\n<!-- /race -->\n";

struct Repository(TempDir);

impl Repository {
    fn new(page: &str) -> Self {
        let root = TempDir::new().unwrap();
        for directory in [PUBLISHED, "docs/plots"] {
            fs::create_dir_all(root.path().join(directory)).unwrap();
        }
        write(&root.path().join(PUBLISHED).join("tables.toml"), LAYOUTS).unwrap();
        write(&root.path().join("page.md"), page).unwrap();
        Self(root)
    }

    fn publish(&self, fresh: &Results) -> Result<String> {
        Docs { root: self.0.path() }.publish(fresh)?;
        Ok(self.read("page.md"))
    }

    fn read(&self, file: &str) -> String {
        read(&self.0.path().join(file)).unwrap()
    }
}

fn both_engines() -> Results {
    Results::of(Table::Ssd, &[("get", "Thermocline", 1, 30_040.0), ("get", "RocksDB", 1, 20_000.0)])
}

#[test]
fn only_the_tables_that_were_run_are_rewritten() {
    let repository = Repository::new(PAGE);
    let table = "\n| Rates | Thermocline | RocksDB | redb | Ratio to RocksDB |\n\
                 |---|--:|--:|--:|--:|\n\
                 | Get | 30,000 | 20,000 | | 1.50 |\n\n";
    let expected = PAGE.replacen('\n', &format!("\n{table}"), 1);
    assert_eq!(repository.publish(&both_engines()).unwrap(), expected);
    assert!(repository.read(CHART).contains("30,000"));
}

#[test]
fn an_engine_that_was_not_run_keeps_its_figure_but_not_its_ratio() {
    let repository = Repository::new(PAGE);
    repository.publish(&both_engines()).unwrap();
    let alone = Results::of(Table::Ssd, &[("get", "Thermocline", 2, 50_000.0)]);
    let page = repository.publish(&alone).unwrap();
    assert!(page.contains("| Get | 50,000 | 20,000 | | <sup>1</sup> |\n"), "{page}");
    assert!(page.contains("<sup>1</sup> The two figures are not from the same round."), "{page}");
}

#[test]
fn a_star_lasts_until_the_engine_runs_under_a_limit() {
    let repository = Repository::new(PAGE);
    for is_starred in [true, false] {
        let mut fresh = Results::default();
        let origin = Origin { column: "redb", round: Some(Round(1)), is_starred };
        fresh.add(origin, Table::Ssd.figure("get", 1.0));
        assert_eq!(repository.publish(&fresh).unwrap().contains("| redb\\* |"), is_starred);
    }
}

#[test]
fn a_killed_trial_leaves_its_reason_and_no_old_figure() {
    let repository = Repository::new(PAGE);
    repository.publish(&Results::of(Table::Ssd, &[("get", "redb", 1, 777.0)])).unwrap();
    let mut fresh = Results::default();
    fresh.annotate(Table::Ssd, "redb", "It was killed.");
    let page = repository.publish(&fresh).unwrap();
    assert!(page.contains("| redb<sup>1</sup> |") && !page.contains("777"), "{page}");
    assert!(page.contains("<sup>1</sup> It was killed."), "{page}");
}

#[test]
fn a_missing_marker_changes_no_file() {
    let repository = Repository::new("No markers.");
    assert!(repository.publish(&both_engines()).is_err());
    assert_eq!(repository.read("page.md"), "No markers.");
    assert!(Docs { root: repository.0.path() }.published().unwrap().cells().is_empty());
}

#[test]
fn the_docs_show_the_published_figures() {
    let docs = Docs { root: Path::new(crate::REPOSITORY) };
    for (path, text) in docs.rewritten(&docs.published().unwrap(), |_| true).unwrap() {
        assert!(read(&path).unwrap() == text, "{} is out of date; run --redraw", path.display());
    }
}
