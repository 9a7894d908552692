//! The decoders of stored structures, each by itself.
#![no_main]

use thermocline::mutation::{DECODER_MEMORY, decoders};

thermocline_fuzz::target!(decoders(), DECODER_MEMORY);
