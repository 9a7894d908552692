//! What pins a release cannot be edited to make a test pass.

use std::fs;
use std::path::Path;
use std::process::Command;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
const LIST: &str = "tests/release/SHA256SUMS";
const FROZEN: [&str; 3] =
    ["tests/fixtures/format-1", "tests/release/v0_1", "tools/tests/cli/released/v0_1"];

#[test]
fn no_released_file_has_changed() {
    let arguments = ["--check", "--quiet", "--strict", LIST];
    let output = Command::new("sha256sum").args(arguments).current_dir(ROOT).output().unwrap();
    let [files, problem] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "restore these, and mend the code:\n{files}{problem}");
}

#[test]
fn every_released_file_has_a_checksum() {
    let list = fs::read_to_string(Path::new(ROOT).join(LIST)).unwrap();
    let mut paths = FROZEN.map(String::from).to_vec();
    while let Some(path) = paths.pop() {
        match fs::read_dir(Path::new(ROOT).join(&path)) {
            Ok(entries) => paths.extend(
                entries.map(|entry| format!("{path}/{}", entry.unwrap().file_name().display())),
            ),
            Err(_) => assert!(list.contains(&format!("  {path}\n")), "{path} is not in {LIST}"),
        }
    }
}
