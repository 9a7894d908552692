//! The line that shows a running stage, on a terminal only.

use indicatif::ProgressBar;

use super::output::{bandwidth, short};
use super::timeline::Timeline;
use crate::terminal::progress;

pub(super) struct StatusLine {
    line: ProgressBar,
    label: String,
    threads: usize,
}

impl StatusLine {
    pub(super) fn new(label: &str, threads: usize) -> Self {
        Self { line: progress::line(), label: label.into(), threads }
    }

    /// `progress` is in millionths of one thread's work.
    pub(super) fn show(&self, timeline: &Timeline, progress: u64) {
        let Some(sample) = timeline.samples.last() else { return };
        let done = progress as f64 / 1e6 / self.threads as f64;
        let mut text = format!("Jobs: {} [{}][{:.1}%]", self.threads, self.label, 100.0 * done);
        for (letter, histogram) in
            ["r", "w"].iter().zip(&sample.histograms).filter(|(_, it)| it.iops > 0.0)
        {
            let (iops, bytes) = (short(histogram.iops), bandwidth(histogram.bytes_a_second));
            text += &format!("[{letter}={iops} IOPS,{bytes}]");
        }
        if let Some([.., slow]) = sample.tiers.as_ref().and_then(|tiers| tiers.served) {
            text += &format!("[slow tier {slow:.0}%]");
        }
        if done > 0.0 {
            let left = (sample.seconds * (1.0 - done) / done) as u64;
            text += &format!("[eta {:02}m:{:02}s]", left / 60, left % 60);
        }
        self.line.set_message(text);
    }
}
