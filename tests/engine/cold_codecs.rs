//! The codecs that the slow tier is recompressed with.

use thermocline::{ColdCodec, SlowStats};

use crate::support::{Rig, assert_loaded, load, small};

fn migrate(rig: &Rig, numbers: std::ops::Range<u64>) {
    load(rig, numbers);
    rig.demote_all().unwrap();
    rig.settle().unwrap();
}

#[test]
fn a_store_changes_its_codec_as_runs_are_merged_and_reads_both_meanwhile() {
    let mut rig = Rig::new();
    migrate(&rig, 0..500);
    migrate(&rig, 500..520);
    rig.options = small().cold_codec(ColdCodec::Zstd);
    rig.reopen();
    migrate(&rig, 520..525);
    let SlowStats { gzip_bytes, zstd_bytes, .. } = rig.stats().slow;
    assert!(gzip_bytes > 0 && zstd_bytes > 0);
    assert_loaded(&rig, 0..525);

    rig.compact().unwrap();
    let SlowStats { used_bytes, zstd_bytes, .. } = rig.stats().slow;
    assert!(zstd_bytes == used_bytes && used_bytes < 525 * 600, "{used_bytes} bytes");
    rig.options = small();
    rig.cut_power();
    assert_loaded(&rig, 0..525);
    rig.check();
}
