//! Every job option, once: this table parses job files and flags, and writes `--help`.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, ValueEnum, value_parser};

use super::values::{self, Rw, ValueSizes};
use crate::bench::pattern::RandomDistribution;
use crate::policy::StorePolicy;
use crate::scratch::ScratchOptions;
use crate::units::{MIB, parse_percent, parse_size};

const DEFAULT_FAST_SIZE: u64 = 8 * MIB;
const BLOCKING_ENGINES: [&str; 5] = ["sync", "psync", "vsync", "pvsync", "pvsync2"];

#[derive(clap::Parser)]
#[command(no_binary_name = true, disable_help_flag = true, mut_args(as_in_fio))]
pub(crate) struct JobOptions {
    #[command(flatten)]
    pub(crate) fio: FioOptions,
    #[command(flatten)]
    pub(crate) kv: KvOptions,
    #[command(flatten)]
    pub(crate) disks: DiskOptions,
    #[command(flatten)]
    pub(crate) scratch: ScratchOptions,
    #[command(flatten)]
    pub(crate) policy: StorePolicy,
}

impl JobOptions {
    pub(crate) fn fast_size(&self) -> u64 {
        self.scratch.fast_size.unwrap_or(DEFAULT_FAST_SIZE)
    }
}

#[derive(clap::Args)]
#[command(rename_all = "snake_case", next_help_heading = "Job options, as in fio")]
pub(crate) struct FioOptions {
    /// Starts a job; the flags after it are that job's
    #[arg(long)]
    pub(crate) name: Option<String>,
    /// read, write, randread, randwrite, rw or randrw
    #[arg(long, alias = "readwrite", default_value = "read")]
    pub(crate) rw: Rw,
    /// The share of a mixed job's operations that read
    #[arg(long, value_name = "PERCENT", default_value = "50", value_parser = parse_percent)]
    pub(crate) rwmixread: f64,
    /// The share that write
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    pub(crate) rwmixwrite: Option<f64>,
    /// The size of a value
    #[arg(long, alias = "blocksize", value_name = "SIZE", default_value = "4k")]
    #[arg(value_parser = values::value_size)]
    pub(crate) bs: u64,
    /// Values of mixed sizes, each a multiple of the least
    #[arg(long, alias = "blocksize_range", value_name = "SIZE-SIZE")]
    pub(crate) bsrange: Option<ValueSizes>,
    /// The size of all the values [default: ten times what the fast tier holds]
    #[arg(long, alias = "filesize", value_parser = |text: &str| parse_size(text, 1..=u64::MAX))]
    pub(crate) size: Option<u64>,
    /// Threads, which share the job's records
    #[arg(long, value_name = "COUNT", default_value = "1")]
    #[arg(value_parser = value_parser!(u16).range(1..=1024))]
    pub(crate) numjobs: u16,
    /// Keys that each thread reads together
    #[arg(long, value_name = "KEYS", default_value = "1")]
    #[arg(value_parser = value_parser!(u16).range(1..))]
    pub(crate) iodepth: u16,
    /// Stop after this long
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    pub(crate) runtime: Option<Duration>,
    /// Go over the records again and again, until runtime or number_ios
    #[arg(long)]
    pub(crate) time_based: bool,
    /// Stop each thread after this many operations
    #[arg(long, value_name = "COUNT", value_parser = values::count)]
    pub(crate) number_ios: Option<u64>,
    /// Go over the records this many times
    #[arg(long, value_name = "COUNT", default_value = "1")]
    #[arg(value_parser = value_parser!(u64).range(1..))]
    pub(crate) loops: u64,
    /// Run for this long before measuring
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    pub(crate) ramp_time: Option<Duration>,
    /// Wait for the jobs before this one, and start a new group
    #[arg(long, alias = "wait_for_previous")]
    pub(crate) stonewall: bool,
    /// Report a group's threads as one
    #[arg(long)]
    pub(crate) group_reporting: bool,
    /// Sync after this many writes
    #[arg(long, alias = "fdatasync", value_name = "COUNT", default_value = "0")]
    #[arg(value_parser = values::count)]
    pub(crate) fsync: u64,
    /// Sync when the job ends
    #[arg(long)]
    pub(crate) end_fsync: bool,
    /// The seed of everything random
    #[arg(long, value_name = "NUMBER", default_value = "1")]
    pub(crate) randseed: u64,
    /// random, zipf:THETA, zoned:60/10:40/90, hotspot:95/5, hotspot_abs:95/COUNT or latest
    #[arg(long, value_name = "SHAPE", default_value = "random")]
    pub(crate) random_distribution: RandomDistribution,
    /// Let `random` pick a record again before it has picked them all
    #[arg(long)]
    pub(crate) norandommap: bool,
    /// The share of each value that compresses away
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percent)]
    pub(crate) buffer_compress_percentage: f64,
    /// A method, such as crc32c, also reads back what was written; 0 checks no read
    #[arg(long, value_name = "METHOD", value_parser = values::verify)]
    pub(crate) verify: Option<bool>,
    /// Each thread's most reads and writes a second; latency counts from the intended start
    #[arg(long, value_name = "READS[,WRITES]", value_parser = values::rates)]
    pub(crate) rate_iops: Option<[u64; 2]>,
}

#[derive(clap::Args)]
#[command(rename_all = "snake_case", next_help_heading = "Job options for a key-value store")]
pub(crate) struct KvOptions {
    /// Start from a YCSB workload: ycsb-a to ycsb-f
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,
    /// The number of records, in place of size
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..))]
    pub(crate) records: Option<u32>,
    /// The size of a key
    #[arg(long, value_name = "SIZE", default_value = "16", value_parser = values::key_size)]
    pub(crate) key_size: u64,
    /// hashed, or ordered as the records are numbered [default: ordered if rw is sequential]
    #[arg(long, value_name = "ORDER", ignore_case = true)]
    pub(crate) key_order: Option<KeyOrder>,
    /// Group the keys as owner/n, so many to an owner, and load the owners in turn
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..))]
    pub(crate) owner_records: Option<u32>,
    /// The share of reads that get every record of one owner
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percent)]
    pub(crate) owner_reads: f64,
    /// The share of reads that scan all the records of one owner
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percent)]
    pub(crate) owner_scans: f64,
    /// random_distribution picks an owner, and then any of its records
    #[arg(long)]
    pub(crate) pick_owners: bool,
    /// The share of reads that ask for a key that was never written
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percent)]
    pub(crate) absent: f64,
    /// The share of reads that scan
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percent)]
    pub(crate) scans: f64,
    /// A scan reads from one record to this many
    #[arg(long, value_name = "COUNT", default_value = "100")]
    #[arg(value_parser = value_parser!(u16).range(1..))]
    pub(crate) scan_length: u16,
    /// The share of writes that add a new record
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percent)]
    pub(crate) inserts: f64,
    /// The share of the other writes that delete
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percent)]
    pub(crate) deletes: f64,
    /// Read each record before changing it
    #[arg(long)]
    pub(crate) read_modify_write: bool,
    /// Operations for each thread before measuring
    #[arg(long, value_name = "COUNT", value_parser = values::count)]
    pub(crate) warmup_ios: Option<u64>,
    /// Start with every record on the slow tier
    #[arg(long)]
    pub(crate) demote_all: bool,
}

#[derive(Clone, PartialEq, clap::Args)]
#[command(rename_all = "snake_case", next_help_heading = "Job options for the disks")]
pub(crate) struct DiskOptions {
    /// store, or device for one tier's disk without the engine
    #[arg(long, default_value = "store", ignore_case = true)]
    pub(crate) target: TargetKind,
    /// Whose disk target=device measures: fast or slow
    #[arg(long, default_value = "fast", ignore_case = true)]
    pub(crate) tier: TierName,
    /// A file or raw device for target=device, in place of the tier's
    #[arg(long, value_name = "PATH")]
    pub(crate) filename: Option<PathBuf>,
    /// hdd makes the slow tier take 8 ms a seek and move 200 MB/s; or none
    #[arg(long, value_name = "MODEL", default_value = "none", ignore_case = true)]
    pub(crate) slow_model: SlowModel,
    /// io_uring, or psync for pread and pwrite
    #[arg(long, value_name = "NAME", default_value = "io_uring")]
    pub(crate) ioengine: String,
    /// 0 goes through the page cache [default: 1]
    #[arg(long, value_name = "0|1", num_args = 0..=1, default_missing_value = "1")]
    #[arg(value_parser = BoolishValueParser::new())]
    pub(crate) direct: Option<bool>,
}

impl DiskOptions {
    pub(crate) fn uses_uring(&self) -> bool {
        !BLOCKING_ENGINES.contains(&self.ioengine.as_str())
    }

    pub(crate) fn is_direct(&self) -> bool {
        self.direct.unwrap_or(true)
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum KeyOrder {
    Hashed,
    Ordered,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum TargetKind {
    Store,
    Device,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum TierName {
    Fast,
    Slow,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum SlowModel {
    None,
    Hdd,
}

/// Lets a switch be given as `stonewall`, `stonewall=1` or `stonewall=0`.
fn as_in_fio(arg: Arg) -> Arg {
    if !matches!(arg.get_action(), ArgAction::SetTrue) {
        return arg;
    }
    let arg = arg.action(ArgAction::Set).value_parser(BoolishValueParser::new()).value_name("0|1");
    let arg = arg.num_args(0..=1).require_equals(true).default_missing_value("1");
    arg.default_value("0").hide_default_value(true)
}
