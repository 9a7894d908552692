//! `thermocline bench`

use std::path::{PathBuf, absolute};

use anyhow::{Result, ensure};
use thermocline_devices::same_file;

use super::OutputFormat;
use crate::bench::output::{Destination, html, json, text};
use crate::bench::{self, Flags};
use crate::terminal::exit::Failure;
use crate::terminal::{console, interrupt};

/// Run fio-style jobs on a temporary store or a bare disk, and check every value read
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline bench
  thermocline bench --fast=/mnt/ssd --slow=/mnt/hdd --report=bench.html
  thermocline bench --preset=ycsb-a --slow_model=hdd --runtime=30
  thermocline bench --name=ssd --target=device --fast=/mnt/ssd --rw=randread --size=1g --iodepth=32
  thermocline bench jobs.fio --section=reader --output-format=json

The defaults above are those of a named job. With no job file and no --name, the job is rw=randrw,
rwmixread=95, buffer_compress_percentage=50, random_distribution=zipf:0.99 and absent=5, on a store
of bs=100, records=1600000, fast_size=32m and memory=32m. A flag that sizes the records or a tier
replaces that store with bs=1000 and the defaults above. In sizes, 4k and 4KiB are both 4096.")]
pub(crate) struct Bench {
    /// A job file as fio reads them; - is standard input. Flags override its options
    #[arg(value_name = "JOBFILE")]
    job_file: Option<PathBuf>,
    /// Run only this section of the job file; may be repeated
    #[arg(long, value_name = "NAME", requires = "job_file")]
    section: Vec<String>,
    /// json has fio's field names and units
    #[arg(long, value_name = "FORMAT", value_enum, default_value = "normal")]
    output_format: OutputFormat,
    /// Write the summary here, not to standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write a self-contained page with plots
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Destroy what is in the files and devices named, unless they are mounted or in use
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    flags: Flags,
}

impl Bench {
    pub(super) fn run(self) -> Result<()> {
        let groups = bench::plan(self.job_file.as_deref(), &self.section, &self.flags)?;
        if let (Some(output), Some(report)) = (&self.output, &self.report) {
            let is_same = absolute(output)? == absolute(report)? || same_file(output, report);
            ensure!(!is_same, Failure::Usage("--output and --report need a file each".into()));
        }
        let checked = |path: &Option<PathBuf>| {
            path.as_deref().map(|path| Destination::check(path, self.force)).transpose()
        };
        let (output, page) = (checked(&self.output)?, checked(&self.report)?);
        let outcome = bench::run(&groups, self.force)?;

        let summary = match self.output_format {
            OutputFormat::Normal => text::render(&outcome),
            OutputFormat::Json => json::render(&outcome)?,
        };
        // A failure to deliver one must not cost the other.
        let printed = match output {
            Some(file) => file.write(&summary),
            None => console::print(summary),
        };
        if let Some(page) = page {
            page.write(&html::render(&outcome)?)?;
        }
        printed?;
        Ok(interrupt::check()?)
    }
}
