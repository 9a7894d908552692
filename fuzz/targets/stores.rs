//! Whole stores of each format, with one structure forged.
#![no_main]

use thermocline::mutation::{STORE_MEMORY, stores};

thermocline_fuzz::target!(stores(), STORE_MEMORY);
