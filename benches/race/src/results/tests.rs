use super::*;

impl Results {
    /// From `(row, column, round, value)`.
    pub fn of(table: Table, figures: &[(&str, &str, u64, f64)]) -> Self {
        let mut results = Self::default();
        for &(row, column, round, value) in figures {
            let origin = Origin { column, round: Some(Round(round)), is_starred: false };
            results.add(origin, table.figure(row, value));
        }
        results
    }

    fn median(&self, table: Table, row: &str, column: &str) -> Option<f64> {
        self.cell(table, Some(row), column)?.median()
    }
}

#[test]
fn a_ratio_pairs_the_figures_of_one_round() {
    let ours = [(1, 10.0), (2, 20.0), (3, 90.0), (4, 1.0)].map(|(at, it)| ("get", "a", at, it));
    let theirs = [(1, 2.0), (2, 40.0), (3, 30.0)].map(|(at, it)| ("get", "b", at, it));
    let results = Results::of(Table::Ssd, &[&ours[..], &theirs, &[("get", "c", 9, 1.0)]].concat());
    let cell = |column| results.cell(Table::Ssd, Some("get"), column).unwrap();
    assert_eq!(cell("a").ratio_to(cell("b")), Some(3.0));
    assert_eq!(cell("a").ratio_to(cell("c")), None);
}

#[test]
fn a_rerun_on_the_ssd_replaces_its_whole_column_and_no_other() {
    let figures = [("get", "a", 1, 1.0), ("put", "a", 1, 2.0), ("put", "b", 1, 3.0)];
    let mut old = Results::of(Table::Ssd, &figures);
    old.annotate(Table::Ssd, "a", "It was killed.");
    let results = old.updated(&Results::of(Table::Ssd, &[("get", "a", 2, 5.0)]));
    assert_eq!(results.median(Table::Ssd, "get", "a"), Some(5.0));
    assert_eq!(results.median(Table::Ssd, "put", "a"), None);
    assert_eq!(results.median(Table::Ssd, "put", "b"), Some(3.0));
    assert!(results.cell(Table::Ssd, None, "a").is_none());
}

#[test]
fn a_rerun_of_one_mix_keeps_the_others() {
    let old = Results::of(Table::SlowReads, &[("zipf", "a", 1, 1.0), ("hotspot", "a", 1, 2.0)]);
    let results = old.updated(&Results::of(Table::SlowReads, &[("zipf", "a", 2, 5.0)]));
    assert_eq!(results.median(Table::SlowReads, "zipf", "a"), Some(5.0));
    assert_eq!(results.median(Table::SlowReads, "hotspot", "a"), Some(2.0));
}
