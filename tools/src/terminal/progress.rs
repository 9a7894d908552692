//! Progress bars. They draw on stderr, only if that is a terminal, and vanish when dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Steps to count together, so that the bar costs a fast loop nothing.
const STRIDE: u64 = 64;

/// A bar for work of a known number of steps.
pub(crate) fn bar(label: impl Into<String>, steps: u64) -> ProgressBar {
    let template = "{msg:16} {wide_bar} {percent:>3}% {human_pos:>12} {elapsed:>4}";
    styled(ProgressBar::new(steps), template, label.into())
}

/// A bar for work that [`follow`] tells the size of.
pub(crate) fn bytes(label: impl Into<String>) -> ProgressBar {
    let template = "{msg:16} {wide_bar} {percent:>3}% {binary_bytes:>12} {elapsed:>4}";
    styled(ProgressBar::new(0), template, label.into())
}

/// Moves a bar to so much done, out of so much.
pub(crate) fn follow(bar: &ProgressBar) -> impl FnMut(u64, u64) {
    |done, total| {
        bar.set_length(total);
        bar.set_position(done);
    }
}

/// A spinner for work of unknown length.
pub(crate) fn spinner(label: impl Into<String>) -> ProgressBar {
    let spinner = styled(ProgressBar::new_spinner(), "{msg:16} {spinner} {elapsed}", label.into());
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(100));
    }
    spinner
}

/// A line that shows only its message.
pub(crate) fn line() -> ProgressBar {
    styled(ProgressBar::no_length(), "{wide_msg}", String::new())
}

/// Counts one step of a loop whose steps are numbered from zero.
pub(crate) fn count(bar: &ProgressBar, step: u64) {
    if step % STRIDE == STRIDE - 1 {
        bar.inc(STRIDE);
    }
}

fn styled(bar: ProgressBar, template: &str, label: String) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| bar.style());
    bar.with_style(style).with_message(label).with_finish(ProgressFinish::AndClear)
}
