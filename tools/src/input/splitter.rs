//! Cuts text into the fields of a row.

use csv_core::{ReadRecordResult, ReaderBuilder};

use super::rows::{Row, Separator};

/// The CSV reader is given this much at a time, since it needs room for a field at every byte.
const CHUNK_BYTES: usize = 4096;

pub(super) enum Splitter {
    None,
    Spaces,
    Unquoted(u8),
    Csv(Box<csv_core::Reader>),
}

impl Splitter {
    pub(super) fn new(separator: Separator) -> Self {
        match separator {
            Separator::None => Self::None,
            Separator::Spaces => Self::Spaces,
            Separator::Unquoted(byte) => Self::Unquoted(byte),
            Separator::Delimiter(byte) => {
                Self::Csv(Box::new(ReaderBuilder::new().delimiter(byte).build()))
            }
        }
    }

    /// Adds the parts of a line to `row`. Returns false if a quote is still open at its end.
    pub(super) fn feed(&mut self, gap: &[u8], text: &[u8], ending: u8, row: &mut Row) -> bool {
        match self {
            Self::None => row.push(text),
            Self::Spaces => {
                let words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
                words.for_each(|word| row.push(word));
            }
            Self::Unquoted(delimiter) => {
                text.split(|byte| byte == delimiter).for_each(|field| row.push(field));
            }
            Self::Csv(reader) => {
                let ending = [ending];
                let mut chunks =
                    [gap, text, &ending].into_iter().flat_map(|part| part.chunks(CHUNK_BYTES));
                return chunks.any(|chunk| feed_csv(reader, chunk, row));
            }
        }
        true
    }
}

/// Returns true if `input` finished the row.
fn feed_csv(reader: &mut csv_core::Reader, input: &[u8], row: &mut Row) -> bool {
    row.spelling.extend_from_slice(input);
    // A byte of input yields a byte or a field at most, so with this room one call reads it all.
    let (bytes, ends) = (row.bytes.len(), row.ends.len());
    row.bytes.resize(bytes + input.len() + 1, 0);
    row.ends.resize(ends + input.len() + 1, 0);
    let (outcome, _, new_bytes, new_ends) =
        reader.read_record(input, &mut row.bytes[bytes..], &mut row.ends[ends..]);
    row.bytes.truncate(bytes + new_bytes);
    row.ends.truncate(ends + new_ends);
    outcome == ReadRecordResult::Record
}
