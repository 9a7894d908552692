//! `thermocline check`

use anyhow::Result;
use thermocline::internals::check;
use thermocline_devices::BucketUrl;

use super::StoreArgs;
use crate::terminal::exit::Failure;
use crate::terminal::{console, progress};
use crate::units::{HumanBytes, counted};

/// Verify every checksum and cross-reference of a store, without writing to it
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  thermocline check data

Each finding is a line of output. If there is any, the exit code is 3.")]
pub(crate) struct Check {
    #[command(flatten)]
    store: StoreArgs,
}

impl Check {
    pub(super) fn run(self) -> Result<()> {
        let db = self.store.open_to_read()?;
        let bar = progress::bytes("checking");
        let checked = check(&db, &mut progress::follow(&bar))?;
        drop(bar);
        checked.findings.iter().try_for_each(|finding| console::print(describe(finding) + "\n"))?;
        if !checked.findings.is_empty() {
            let count = checked.findings.len();
            let advice = "`thermocline salvage` copies what is readable";
            return Err(Failure::Damage(format!(
                "the store is damaged (findings: {count}); {advice}"
            ))
            .into());
        }
        console::print(format!(
            "no damage in {} ({})\n",
            counted(checked.records, "record"),
            HumanBytes(checked.bytes)
        ))
    }
}

/// Without the advice, which would be the same on every line.
pub(super) fn describe(finding: &thermocline::Error) -> String {
    match finding {
        thermocline::Error::Damaged { tier, path, offset, part, .. }
            if BucketUrl::is_meant(path) =>
        {
            format!("{tier}, {}, offset {offset}: damage in {part}", path.display())
        }
        thermocline::Error::Damaged { tier, offset, part, .. } => {
            format!("{tier}, offset {offset}: damage in {part}")
        }
        other => other.to_string(),
    }
}
