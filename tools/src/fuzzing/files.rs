//! Imports, traces and their compression.

#![expect(clippy::unwrap_used, reason = "it fails by panicking, as a test does")]

use std::io::{self, Cursor, Read, Write};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::Result;
use clap::Parser;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use thermocline::mutation::Case;

use super::in_a_file;
use crate::datagen::{AccessPattern, Distribution};
use crate::input::{Source, decompressed};
use crate::interchange::{Format, ReadOptions, Record, Writer};
use crate::trace::{RangeOptions, TraceOptions};

const FORMATS: [Format; 3] = [Format::Csv, Format::Tsv, Format::Jsonl];
/// A few bytes can stand for any amount.
const MOST_DECOMPRESSED: u64 = 1 << 20;

type OwnedRecord = (Vec<u8>, Vec<u8>, Option<SystemTime>);

#[derive(Parser)]
#[command(no_binary_name = true)]
struct ImportFlags {
    #[command(flatten)]
    reading: ReadOptions,
}

#[derive(Parser)]
#[command(no_binary_name = true)]
struct TraceFlags {
    #[command(flatten)]
    trace: TraceOptions,
    #[command(flatten)]
    ranges: RangeOptions,
}

/// Such input is left to the target that allows for a decompressor's window.
fn may_be_compressed(bytes: &[u8]) -> bool {
    matches!(bytes, [0x1f | 0xfd | 0x28, 0x8b | b'7' | 0xb5, ..] | [_, 0x2a, 0x4d, 0x18, ..])
}

fn dump(records: &[OwnedRecord], format: Format) -> Vec<u8> {
    let mut text = Vec::new();
    let mut writer = Writer::new(&mut text, format).unwrap();
    for (key, value, expires) in records {
        writer.write(&Record { key: key.into(), value: value.into(), expires: *expires }).unwrap();
    }
    writer.finish().unwrap();
    text
}

fn load(bytes: &[u8], options: &ReadOptions) -> Result<Vec<OwnedRecord>> {
    let bytes = Box::new(Cursor::new(bytes.to_vec()));
    let mut reader = options.open(Source { name: String::new(), size: None, bytes })?;
    let mut records = Vec::new();
    while let Some((_, Record { key, value, expires })) = reader.next()? {
        records.push((key.into_owned(), value.into_owned(), expires));
    }
    drop(reader.to_string());
    Ok(records)
}

fn sample_dump(format: Format) -> Vec<u8> {
    let records = [
        ("plain".into(), "é, \"quoted\"\nand\tmore".into(), None),
        (vec![0, 0xff], Vec::new(), Some(UNIX_EPOCH + Duration::from_secs(1 << 31))),
    ];
    dump(&records, format)
}

/// Whatever is loaded can be dumped in every format, and loads again as the same records.
pub(super) fn imports() -> Vec<Case> {
    let [csv, tsv, jsonl] = FORMATS.map(sample_dump);
    let text = format!("\u{feff}A title\r\n{}", String::from_utf8_lossy(&csv).replace(',', ";"));
    let utf_16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let seeds = [
        ("", csv.clone()),
        ("", tsv),
        ("", jsonl),
        ("", utf_16),
        ("--encoding=shift_jis --max-line=1k", csv),
        ("--no-header", b"a|1\nb|\"2\"\n".into()),
        ("--no-quoting --key-column=id --value-column=id", b"id,name\n\"a,b\n".into()),
    ];
    let case = |(flags, seed): (&str, Vec<u8>)| {
        let chosen = ImportFlags::parse_from(flags.split_whitespace()).reading;
        let usual = ImportFlags::parse_from([""; 0]).reading;
        Case::new(&seed, move |bytes| {
            let loaded = (!may_be_compressed(bytes)).then(|| load(bytes, &chosen));
            let Some(Ok(records)) = loaded else { return false };
            for format in FORMATS {
                assert_eq!(load(&dump(&records, format), &usual).unwrap(), records);
            }
            true
        })
    };
    seeds.map(case).into()
}

fn read_trace(TraceFlags { trace, ranges }: TraceFlags) -> Result<()> {
    if ranges.ranges {
        let read = ranges.read(&trace, u64::MAX, 8)?;
        for request in read.requests {
            assert!(!request.ids.is_empty() && request.ids.end <= read.records.count());
            let [first, last] =
                [request.ids.start, request.ids.end - 1].map(|id| read.records.number_of(id));
            assert_eq!(last - first + 1, request.ids.len() as u64);
        }
        return Ok(());
    }
    let mut trace = trace.open()?;
    while let Some(request) = trace.next_request()? {
        assert!(!request.key.is_empty());
    }
    drop(trace.to_string());
    Ok(())
}

/// In each layout: detected and named, as keys and as ranges.
pub(super) fn traces() -> Vec<Case> {
    let ids = AccessPattern::Steady(Distribution::Uniform).generate(10_000, 4, 1).unwrap();
    let layouts = [
        ("keys", "", "#\n"),
        ("arc", "", "# 8 0 1\n"),
        ("taobao", "user,item,category,behaviour,time\n", "1,#,3,pv,4\r\n"),
        ("twitter", "", "0,a,#,9,100,1,set,0\n"),
        ("msr", "", "1,web,0,Read,#,4096,2\n"),
        ("csv", "A title\nlength;Key\n", "2;\"#\"\n"),
    ];
    let mut cases = Vec::new();
    for (format, header, line) in layouts {
        let lines = ids.iter().map(|id| line.replace('#', &id.to_string()));
        let seed = lines.fold(header.to_owned(), |text, line| text + &line);
        let mut choices = vec![String::new(), format!("--format={format}")];
        choices.extend((format != "twitter").then(|| "--ranges".into()));
        for flags in choices {
            cases.push(Case::new(seed.as_bytes(), move |bytes| {
                let read = |path: &std::path::Path| {
                    let words = flags.split_whitespace().chain(path.to_str());
                    read_trace(TraceFlags::parse_from(words)).is_ok()
                };
                !may_be_compressed(bytes) && in_a_file(bytes, read)
            }));
        }
    }
    cases
}

/// One stream of each kind, and two joined.
pub(super) fn compressed() -> Vec<Case> {
    let plain = sample_dump(Format::Csv).repeat(4);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    gzip.write_all(&plain).unwrap();
    let mut xz =
        lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    xz.write_all(&plain).unwrap();
    let zstd = compress_to_vec(&plain[..], CompressionLevel::Fastest);
    let skipped = [&[0x50, 0x2a, 0x4d, 0x18, 1, 0, 0, 0, 0][..], &zstd].concat();
    let read = |bytes: &[u8]| {
        let drain = |plain: Box<dyn Read>| {
            Ok(io::copy(&mut plain.take(MOST_DECOMPRESSED), &mut io::sink())?)
        };
        decompressed(Box::new(Cursor::new(bytes.to_vec()))).and_then(drain).is_ok()
    };
    let streams = [gzip.finish().unwrap(), xz.finish().unwrap(), zstd, skipped];
    streams.iter().flat_map(|it| [Case::new(it, read), Case::new(&it.repeat(2), read)]).collect()
}
