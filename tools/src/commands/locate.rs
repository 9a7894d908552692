//! `thermocline where`

use std::ffi::OsString;
use std::time::SystemTime;

use anyhow::Result;
use thermocline::probe::{self, Heat};

use super::encoding::Encoding;
use super::store::{KeyspaceChoice, StoreArgs};
use crate::report::Section;
use crate::terminal::console;
use crate::terminal::exit::Failure;
use crate::units::HumanCount;

/// Show which tier holds a key, how hot it is and whether its range is covered, without warming it
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  thermocline where data greeting

The first line is \"fast tier\" or \"slow tier\". The exit code is 1 if the key is absent.")]
pub(crate) struct Where {
    #[command(flatten)]
    store: StoreArgs,
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    encoding: Encoding,
}

impl Where {
    pub(super) fn run(self) -> Result<()> {
        let key = self.encoding.argument("KEY", &self.key)?;
        let keyspace = self.keyspace.find(&self.store.open_to_read()?)?;
        let Some(tier) = keyspace.tier_of(&key)? else {
            return Err(Failure::NotFound { key: self.encoding.field(&key) }.into());
        };
        let section = Section::new(tier.to_string());
        let section = match probe::heat_of(&keyspace, &key)? {
            Some(Heat { heat, idle, colder_share }) => section
                .row("heat", format!("{heat:.3e}"))
                .row("hotter than", format!("{:.1}% of the tier's records", 100.0 * colder_share))
                .row("idle for", format!("{} accesses to the store", HumanCount(idle))),
            None => section.row("heat", "cold: only the fast tier's records have one".into()),
        };
        let mut ranges = keyspace.covered_ranges(..)?.into_iter();
        let range = ranges.find(|(_, end)| end.as_ref().is_none_or(|end| key[..] < end[..]));
        let covered = match range.filter(|(start, _)| start[..] <= key[..]) {
            Some((start, end)) => {
                let quoted = |key: &[u8]| format!("\"{}\"", self.encoding.field(key));
                let end = end.map_or("the end".into(), |end| quoted(&end));
                format!("yes, from {} up to {end}", quoted(&start))
            }
            None => "no: a scan here may read the slow tier".into(),
        };
        let expires = keyspace.expiry_of(&key)?.map(|expires| {
            let left = expires.duration_since(SystemTime::now()).unwrap_or_default();
            ("expires in", format!("{} s", HumanCount(left.as_secs())))
        });
        console::print(section.row("covered", covered).rows(expires).to_string())
    }
}
