//! Job options given as flags. Their order matters, since `--name` starts a job.

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use super::file::JobSection;
use super::setting::{Setting, TABLE, WITHOUT_EFFECT};

/// Names and values, as they were typed.
pub(crate) struct Flags(Vec<(String, String)>);

impl Flags {
    /// The flags before any `--name`, and the parts that those begin.
    pub(super) fn sections(&self) -> Result<(Vec<Setting>, Vec<JobSection>), String> {
        let (mut leading, mut sections) = (Vec::new(), Vec::new());
        for (name, value) in &self.0 {
            let setting =
                Setting::new(name, Some(value)).map_err(|problem| format!("--{problem}"))?;
            if setting.name == "name" {
                sections.push(JobSection { name: setting.value, settings: Vec::new() });
            } else {
                sections
                    .last_mut()
                    .map_or(&mut leading, |section| &mut section.settings)
                    .push(setting);
            }
        }
        Ok((leading, sections))
    }
}

/// Every job option, made to keep each value that it is given as text.
fn arguments() -> impl Iterator<Item = Arg> {
    let hidden = WITHOUT_EFFECT.into_iter().map(|name| {
        let arg = Arg::new(name).long(name).hide(true);
        arg.num_args(0..=1).require_equals(true).default_missing_value("1")
    });
    let all = TABLE.get_arguments().cloned().chain(hidden);
    all.map(|arg| arg.action(ArgAction::Append).value_parser(value_parser!(String)))
}

impl clap::Args for Flags {
    fn augment_args(command: Command) -> Command {
        // The table's own order would interleave with that of the command's other flags.
        command.args(arguments().zip(100..).map(|(arg, place)| arg.display_order(place)))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Vec::new();
        for arg in arguments() {
            let (id, name) = (arg.get_id().as_str(), arg.get_long().unwrap_or_default());
            if matches.value_source(id) == Some(ValueSource::CommandLine) {
                let places = matches.indices_of(id).into_iter().flatten();
                let values = matches.get_many::<String>(id).into_iter().flatten();
                flags.extend(places.zip(values.map(|value| (name.to_owned(), value.clone()))));
            }
        }
        flags.sort();
        Ok(Self(flags.into_iter().map(|(_, flag)| flag).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}
