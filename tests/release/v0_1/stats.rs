//! Every field of `Stats`, with its type and its name for serde.

use serde_json::{from_value, json};
use thermocline::{
    FastStats, IoPath, IoStats, MemoryStats, MigrationStats, ReadStats, SlowStats, Stats,
    WriteStats,
};

use super::store;

macro_rules! fields {
    ($($owner:ident { $($field:ident: $kind:ty),* })*) => {$({
        let mut figures: $owner = from_value(json!({})).unwrap();
        assert_eq!(figures, $owner::default());
        $(
            let _: *mut $kind = &raw mut figures.$field;
            assert_eq!(json!(figures).get(stringify!($field)), Some(&json!(figures.$field)));
        )*
    })*};
}

#[test]
fn every_field_is_there_and_may_be_left_out() {
    fields! {
        Stats {
            reads: ReadStats, writes: WriteStats, fast: FastStats, slow: SlowStats,
            migration: MigrationStats, memory: MemoryStats
        }
        ReadStats { cache: u64, fast: u64, slow: u64, filtered: u64, saved_by_filters: u64, false_positives: u64 }
        WriteStats { commits: u64, stored_bytes: u64, stalls: u64 }
        FastStats {
            capacity: u64, size_bytes: u64, live_bytes: u64, bookkeeping_bytes: u64, high_watermark: u64,
            low_watermark: u64, records: u64, io: IoStats, error: Option<String>
        }
        SlowStats {
            capacity: Option<u64>, used_bytes: u64, snappy_bytes: u64, gzip_bytes: u64, records: u64,
            runs: u64, io: IoStats, error: Option<String>
        }
        IoStats {
            path: IoPath, fallback_reason: Option<String>, reads: u64, read_bytes: u64, writes: u64,
            written_bytes: u64, syncs: u64
        }
        MigrationStats {
            passes: u64, cleanings: u64, demoted: u64, evicted: u64, promoted: u64, survivor_bytes: u64,
            merges: u64, recompressions: u64
        }
        MemoryStats { budget: u64, index: u64, heat: u64, filters: u64, cache: u64, buffers: u64 }
    }
}

#[test]
fn every_io_path_keeps_its_name_and_number() {
    for (path, number, name) in [
        (IoPath::UringDirect, 0, "uring_direct"),
        (IoPath::UringBuffered, 1, "uring_buffered"),
        (IoPath::PreadDirect, 2, "pread_direct"),
        (IoPath::PreadBuffered, 3, "pread_buffered"),
        (IoPath::S3, 4, "s3"),
    ] {
        assert_eq!((path as u8, json!(path)), (number, json!(name)));
        assert_eq!(from_value::<IoPath>(json!(name)).unwrap(), path);
    }
}

#[test]
fn the_figures_of_a_store_are_read_back() {
    let (_directory, db) = store();
    db.put("k", "v").unwrap();
    let stats = db.stats();
    assert_eq!(from_value::<Stats>(json!(stats)).unwrap(), stats);
}
