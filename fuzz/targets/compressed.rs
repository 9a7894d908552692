//! gzip, xz and Zstandard, as imports and traces are read.
#![no_main]

// The tools allow an xz stream a dictionary of 256 MiB.
thermocline_fuzz::target!(thermocline_cli::fuzzing::compressed(), 300 << 20);
