//! Runs the binary in a directory of its own.

use std::ffi::OsStr;
use std::fs;
use std::io::{Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

pub(crate) const NOT_FOUND: i32 = 1;
pub(crate) const USAGE: i32 = 2;
pub(crate) const DAMAGE: i32 = 3;
pub(crate) const OTHER: i32 = 4;

pub(crate) struct Sandbox {
    directory: TempDir,
    /// The only `AWS_` variables that its commands see.
    pub(crate) aws: Vec<(&'static str, String)>,
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self {
            directory: tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(),
            aws: Vec::new(),
        }
    }

    /// A sandbox with a store called `data` that holds these records.
    pub(crate) fn with_records<K, V>(records: impl IntoIterator<Item = (K, V)>) -> Self
    where
        K: AsRef<[u8]>,
        V: AsRef<[u8]>,
    {
        let sandbox = Self::new();
        let db = sandbox.open_store();
        records.into_iter().for_each(|(key, value)| db.put(key, value).unwrap());
        db.sync().unwrap();
        sandbox
    }

    pub(crate) fn open_store(&self) -> thermocline::Db {
        thermocline::Db::open(self.path("data")).unwrap()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// The names in one of the sandbox's directories, in order.
    pub(crate) fn list(&self, directory: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(directory)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub(crate) fn command(&self, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_thermocline"));
        command
            .args(arguments)
            .current_dir(self.directory.path())
            .env("TMPDIR", self.directory.path());
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.as_bytes().starts_with(b"AWS_"))
        {
            command.env_remove(name);
        }
        command.envs(self.aws.iter().cloned());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs a command line whose arguments hold no spaces.
    pub(crate) fn run(&self, line: &str) -> Outcome {
        self.run_with_input(line, b"")
    }

    pub(crate) fn run_with_input(&self, line: &str, input: &[u8]) -> Outcome {
        let mut stdin = tempfile::tempfile().unwrap();
        stdin.write_all(input).unwrap();
        stdin.rewind().unwrap();
        Outcome(self.command(line.split_whitespace()).stdin(stdin).output().unwrap())
    }
}

pub(crate) struct Outcome(pub(crate) Output);

impl Outcome {
    /// What a command that must have succeeded wrote to stdout.
    #[track_caller]
    pub(crate) fn bytes(self) -> Vec<u8> {
        assert!(self.0.status.success(), "{:?}", self.0);
        self.0.stdout
    }

    #[track_caller]
    pub(crate) fn text(self) -> String {
        String::from_utf8(self.bytes()).unwrap()
    }

    /// What a command that must have succeeded, and has no data to give, wrote to stderr.
    #[track_caller]
    pub(crate) fn message(self) -> String {
        assert!(self.0.status.success() && self.0.stdout.is_empty(), "{:?}", self.0);
        String::from_utf8(self.0.stderr).unwrap()
    }

    /// Asserts the exit code, a part of the message, and that no data was written.
    #[track_caller]
    pub(crate) fn fails(self, code: i32, message: &str) {
        assert_eq!(self.0.status.code(), Some(code), "{:?}", self.0);
        assert!(String::from_utf8_lossy(&self.0.stderr).contains(message), "{:?}", self.0);
        assert!(self.0.stdout.is_empty(), "{:?}", self.0);
    }
}

/// The text of one row of a report.
#[track_caller]
pub(crate) fn row<'a>(report: &'a str, heading: &str, label: &str) -> &'a str {
    let section = report.split("\n\n").find(|section| section.lines().next() == Some(heading));
    let mut rows = section.unwrap_or_else(|| panic!("no {heading} in:\n{report}")).lines();
    let text = rows.find_map(|line| line.strip_prefix(&format!("  {label} ")));
    text.unwrap_or_else(|| panic!("no {label} in:\n{report}")).trim()
}

/// The numbers in a row, in order.
pub(crate) fn numbers(row: &str) -> Vec<f64> {
    row.split(' ').filter_map(|word| word.replace([',', '%', '('], "").parse().ok()).collect()
}
