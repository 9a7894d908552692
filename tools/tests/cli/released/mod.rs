//! What a script can rely on in each release still holds. Additions pass.
//!
//! A directory such as `v0_1` has the facts that the release's binary gave, one a line. To record
//! those of a new release, run these tests once with `THERMOCLINE_RECORD_RELEASE=v0_2`. That writes
//! all but the aliases, spellings and exit codes, which no output lists.

mod arguments;
mod exit_codes;
mod output;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

type Facts = BTreeSet<String>;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/released")
}

/// The file of this name, from every release that has it.
fn texts(name: &str) -> Vec<String> {
    let files = fs::read_dir(root()).unwrap().map(|entry| entry.unwrap().path().join(name));
    let files: Vec<_> = files.filter(|file| file.exists()).collect();
    assert!(!files.is_empty(), "no release has {name}");
    files.iter().map(|file| fs::read_to_string(file).unwrap()).collect()
}

fn recorded(name: &str) -> Vec<String> {
    texts(name).concat().lines().map(String::from).collect()
}

fn assert_none_is_lost(name: &str, facts: &Facts) {
    if let Some(release) = std::env::var_os("THERMOCLINE_RECORD_RELEASE") {
        let directory = root().join(release);
        fs::create_dir_all(&directory).unwrap();
        let mut file = File::create_new(directory.join(name)).expect("it is recorded only once");
        facts.iter().for_each(|fact| writeln!(file, "{fact}").unwrap());
    }
    let mut lost = recorded(name);
    lost.retain(|fact| !facts.contains(fact));
    assert!(lost.is_empty(), "these were released, and no longer hold: {lost:#?}");
}
