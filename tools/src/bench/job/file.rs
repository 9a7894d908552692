//! fio's job files. INI libraries lose line numbers, bare switches or repeated sections.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::{env, str};

use anyhow::{Context, Result};

use super::setting::Setting;
use crate::input::Lines;
use crate::terminal::exit::Failure;

const MAX_LINES: u64 = 10_000;

/// A job, or a `global` section with defaults for the jobs after it.
pub(super) struct JobSection {
    pub(super) name: String,
    pub(super) settings: Vec<Setting>,
}

impl JobSection {
    pub(super) fn is_global(&self) -> bool {
        self.name.eq_ignore_ascii_case("global")
    }
}

/// Reads the parts that are global or `wanted`; `-` is standard input.
pub(super) fn read(path: &Path, wanted: impl Fn(&str) -> bool) -> Result<Vec<JobSection>> {
    let name = path.display().to_string();
    let bytes: Box<dyn Read> = if name == "-" {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).with_context(|| format!("cannot open {name}"))?)
    };
    let (mut lines, mut sections, mut is_skipping) = (Lines::new(bytes), Vec::new(), false);
    while let Some(line) = lines.next().with_context(|| name.clone())? {
        let mistake = |problem| Failure::Usage(format!("{name}: line {}: {problem}", line.number));
        if line.number > MAX_LINES {
            return Err(mistake(format!("a job file has {MAX_LINES} lines at most")).into());
        }
        let text = without_comment(&line.text).map_err(mistake)?;
        if let Some(heading) = text.strip_prefix('[') {
            let section = start_section(heading).map_err(mistake)?;
            is_skipping = !section.is_global() && !wanted(&section.name);
            sections.extend((!is_skipping).then_some(section));
        } else if !text.is_empty() && !is_skipping {
            add_setting(text, sections.last_mut()).map_err(mistake)?;
        }
    }
    Ok(sections)
}

/// A comment may be in any encoding.
fn without_comment(line: &[u8]) -> Result<&str, String> {
    let text = line.split(|byte| matches!(byte, b';' | b'#')).next().unwrap_or_default();
    Ok(str::from_utf8(text).map_err(|_| "this is not UTF-8; save the file as that")?.trim())
}

fn start_section(heading: &str) -> Result<JobSection, String> {
    let name = heading.strip_suffix(']').map(str::trim).filter(|name| !name.is_empty());
    let name = expand(name.ok_or("expected a job's name in brackets, such as [reader]")?)?;
    Ok(JobSection { name, settings: Vec::new() })
}

fn add_setting(text: &str, section: Option<&mut JobSection>) -> Result<(), String> {
    let section = section.ok_or("text before the first [section]; a comment begins with ; or #")?;
    let text = expand(text)?;
    section.settings.push(match text.split_once('=') {
        Some((name, value)) => Setting::new(name.trim(), Some(value.trim()))?,
        None => Setting::new(&text, None)?,
    });
    Ok(())
}

/// Replaces each `${VARIABLE}`. fio takes one that is not set as empty, which can move a path.
fn expand(mut text: &str) -> Result<String, String> {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once("${") {
        let (variable, after) = rest.split_once('}').ok_or("${ has no closing brace")?;
        expanded += before;
        expanded += &env::var(variable).map_err(|error| format!("${{{variable}}}: {error}"))?;
        text = after;
    }
    Ok(expanded + text)
}
