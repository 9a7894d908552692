//! How keys and values, which may be any bytes, are spelled in arguments and in lines of output.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::terminal::exit::Failure;

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Encoding {
    /// Give and print keys and values in hexadecimal
    #[arg(long)]
    pub(super) hex: bool,
}

impl Encoding {
    /// The bytes that an argument stands for.
    pub(super) fn argument(self, name: &str, argument: &OsStr) -> Result<Vec<u8>, Failure> {
        self.decode(name, argument.as_bytes().to_vec())
    }

    /// The bytes that `spelling` stands for. `name` is what an error calls it.
    pub(super) fn decode(self, name: &str, spelling: Vec<u8>) -> Result<Vec<u8>, Failure> {
        if !self.hex {
            return Ok(spelling);
        }
        let digits = spelling.trim_ascii();
        hex::decode(digits.strip_prefix(b"0x").unwrap_or(digits))
            .map_err(|error| Failure::Usage(format!("{name} is not hexadecimal: {error}")))
    }

    /// Spells `bytes` as one field of a line: without tabs, line breaks or terminal controls.
    pub(super) fn field(self, bytes: &[u8]) -> String {
        if self.hex {
            return hex::encode(bytes);
        }
        let mut field = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            for character in chunk.valid().chars() {
                if character.is_control() || character == '\\' {
                    push_escaped(&mut field, character.encode_utf8(&mut [0; 4]).as_bytes());
                } else {
                    field.push(character);
                }
            }
            push_escaped(&mut field, chunk.invalid());
        }
        field
    }
}

fn push_escaped(field: &mut String, bytes: &[u8]) {
    field.extend(bytes.escape_ascii().map(char::from));
}
