//! One table, as editors, spreadsheets and other systems save it.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::sandbox::{OTHER, Sandbox};

const TABLE: &str = "key,value\n 007 , 1.50 \ncafé,\n";
const JSON: &str = "{\"key\":\" 007 \",\"value\":\" 1.50 \"}\n{\"key\":\"café\",\"value\":\"\"}\n";
const RECORDS: &str = " 007 \t 1.50 \ncafé\t\n";

#[track_caller]
fn loaded(options: &str, file: impl AsRef<[u8]>) -> String {
    let sandbox = Sandbox::new();
    sandbox.run_with_input(&format!("load data - {options}"), file.as_ref()).bytes();
    sandbox.run("scan data").text()
}

#[test]
fn the_way_text_is_saved_makes_no_difference() {
    for clean in [TABLE, JSON] {
        let marked = format!("\u{feff}{clean}");
        let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
        gzip.write_all(clean.as_bytes()).unwrap();
        for file in [
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.into_bytes(),
            clean.replace('\n', "\r\n").into(),
            clean.replace('\n', "\r").into(),
            clean.replace('\n', "\n\n \n").into(),
            clean.trim_end().into(),
            clean.replace("key", "KEY").replace("value", " Value").into(),
            gzip.finish().unwrap(),
        ] {
            assert_eq!(loaded("", &file), RECORDS, "{}", file.escape_ascii());
        }
    }
}

#[test]
fn the_way_a_table_is_laid_out_makes_no_difference() {
    for file in [
        TABLE.replace(',', ";"),
        TABLE.replace(',', "\t"),
        TABLE.replace('\n', ",,\n,,,\n"),
        format!("Prices, by key\n\n{TABLE}"),
        format!("sep=;\n{}", TABLE.replace(',', ";")),
    ] {
        assert_eq!(loaded("", &file), RECORDS, "{file:?}");
    }
    assert_eq!(loaded("--no-header", TABLE.split_once('\n').unwrap().1), RECORDS);
}

#[test]
fn a_code_page_must_be_named() {
    let file: Vec<u8> = TABLE.chars().map(|character| character as u8).collect();
    Sandbox::new().run_with_input("load data -", &file).fails(OTHER, "--encoding windows-1252");
    assert_eq!(loaded("--encoding windows-1252", &file), RECORDS);
    assert_eq!(loaded("--encoding windows-1252", format!("\u{feff}{TABLE}")), RECORDS);
}

#[test]
fn quotes_keep_line_breaks_as_they_are() {
    assert_eq!(
        loaded("", "key,value\r\nk,\"a\r\n\r\n \nb\rc\"\r\n"),
        "k\ta\\r\\n\\r\\n \\nb\\rc\n"
    );
}

#[test]
fn quotes_can_be_ordinary_characters() {
    assert_eq!(loaded("--no-quoting", "key\tvalue\nk\t\"a\" b\n"), "k\t\"a\" b\n");
}
