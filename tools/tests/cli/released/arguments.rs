//! Subcommands, flags and positional arguments.

use super::{Facts, assert_none_is_lost, recorded};
use crate::sandbox::Sandbox;

#[test]
fn everything_in_the_help_is_still_there() {
    let (sandbox, mut facts) = (Sandbox::new(), Facts::new());
    let help = sandbox.run("-h").text();
    describe("thermocline", &help, &mut facts);
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    for entry in entries(listed.take_while(|line| !line.is_empty())) {
        let command = entry.split(' ').next().unwrap();
        facts.insert(command.into());
        if command != "help" {
            describe(command, &sandbox.run(&format!("{command} -h")).text(), &mut facts);
        }
    }
    assert_none_is_lost("arguments.txt", &facts);
}

/// Each line is a subcommand, an alias and the flag that it stands for.
#[test]
fn every_alias_still_names_its_flag() {
    let sandbox = Sandbox::new();
    for line in recorded("aliases.txt") {
        let (call, flag) = line.rsplit_once(' ').unwrap();
        // With its value left out, the complaint has the flag's main name.
        sandbox.run(call).fails(2, &format!("a value is required for '{flag} <"));
    }
}

/// `--help` ends the run once what comes before it has been parsed.
#[test]
fn every_spelling_that_the_help_leaves_out_is_still_accepted() {
    let sandbox = Sandbox::new();
    recorded("spellings.txt")
        .iter()
        .for_each(|line| drop(sandbox.run(&format!("{line} --help")).text()));
}

/// Joins the lines that the help has wrapped.
fn entries<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut entries: Vec<String> = Vec::new();
    for line in lines {
        match entries.last_mut().filter(|_| line.starts_with("       ")) {
            Some(entry) => *entry += &format!(" {}", line.trim()),
            None => entries.push(format!("{} ", line.trim())),
        }
    }
    entries
}

fn describe(command: &str, help: &str, facts: &mut Facts) {
    let lines = help.lines().take_while(|line| !line.starts_with("Example"));
    let mut position = 0;
    for entry in entries(lines.filter(|line| line.starts_with(' '))) {
        let (usage, about) = entry.split_once("  ").unwrap_or((&entry, ""));
        let (name, mut properties) = match usage.chars().next() {
            Some('-') => flag(usage),
            Some(bracket @ ('<' | '[')) => {
                position += 1;
                let mut properties =
                    vec![format!("is {}", usage.trim_matches(['<', '>', '[', ']']))];
                properties.extend((bracket == '[').then(|| "is optional".into()));
                (format!("argument {position}"), properties)
            }
            _ => continue,
        };
        let about = about.split_whitespace().collect::<Vec<_>>().join(" ");
        let note = |label| Some(about.split_once(label)?.1.split_once(']')?.0);
        // A default of several words is prose, which may be reworded.
        let default = note("[default: ").filter(|default| !default.contains(' '));
        properties.extend(default.map(|default| format!("defaults to {default}")));
        let values = note("[possible values: ").into_iter().flat_map(|list| list.split(", "));
        properties.extend(values.map(|value| format!("may be {value}")));
        facts.extend(properties.iter().map(|property| format!("{command} {name} {property}")));
    }
}

/// From such as `-h, --help`, `--memory <SIZE>` or `--stonewall[=<0|1>]`.
fn flag(usage: &str) -> (String, Vec<String>) {
    let (short, long) = usage.split_once(", ").map_or((None, usage), |(s, l)| (Some(s), l));
    let (name, value) = long.split_at(long.find([' ', '[']).unwrap_or(long.len()));
    let mut properties = Vec::from_iter(short.map(|short| format!("is also {short}")));
    if !value.trim().starts_with('<') {
        properties.push("stands alone".into());
    }
    if value.contains('<') {
        properties.push("takes a value".into());
    }
    (name.into(), properties)
}
