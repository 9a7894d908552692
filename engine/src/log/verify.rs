//! Verifying every frame of a segment.

use super::frame::Mark;
use super::walk::walk;
use super::{Log, Record, Role, Segment, plain_value};
use crate::keys::Kind;
use crate::{Error, Result};

/// Returns the number of live records that are intact.
pub(crate) fn verify_segment(log: &Log, segment: &Segment, findings: &mut Vec<Error>) -> u64 {
    verify_frames(log, segment, findings).unwrap_or_else(|error| {
        findings.push(error);
        0
    })
}

fn verify_frames(log: &Log, segment: &Segment, findings: &mut Vec<Error>) -> Result<u64> {
    let index = log.index.read();
    let Some(usage) = index.segments.get(segment.id()) else { return Ok(0) };
    let seal = usage.summary.clone().unwrap_or_default();
    let mut image = log.reader().fetch(segment, 0..seal.end.into())?.to_vec();
    let summary = log.reader().read_summary(segment, seal.clone(), usage.records)?;
    let start = log.geometry.span(segment.id()).offset;
    let mut report =
        |offset: u32, part| findings.push(log.disk.damaged(start + offset.into(), part));

    let (mut intact, mut damaged) = (0, Vec::new());
    for (place, head) in summary.records(segment.id()) {
        let is_needed = usage.live.get(place.ordinal) && head.role != Role::Note;
        let record = image
            .get(place.offset as usize..)
            .and_then(|bytes| Record::decode(bytes, segment.salt, place.offset));
        match record.filter(|record| {
            record.head == head && plain_value(record.value, head.compressed).is_some()
        }) {
            Some(_) if is_needed && head.version.kind == Kind::Lost => {
                report(place.offset, "the stand-in for a record that was found damaged");
            }
            Some(_) => intact += u64::from(is_needed),
            None => {
                damaged.push(place.offset);
                report(
                    place.offset,
                    if is_needed { "a record" } else { "a record that is not needed" },
                );
            }
        }
    }
    let summary_bytes = image.get(seal.start as usize..).unwrap_or_default();
    if Mark::decode(summary_bytes, segment.salt, seal.start).is_none() {
        damaged.push(seal.start.saturating_sub(Mark::LEN as u32));
        report(seal.start, "a summary, which its records can replace");
    }
    for flaw in walk(&mut image, None, segment.salt).flaws {
        if !damaged.contains(&flaw.offset) {
            report(flaw.offset, "a mark that is not needed");
        }
    }
    Ok(intact)
}
