use std::fs;
use std::io::Write;

use flate2::write::GzEncoder;
use lzma_rust2::{XzOptions, XzWriter};
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE, numbers, row};

const TAOBAO: &str = "1,70,5,pv,100\n2,71,5,cart,101\n1,70,5,fav,102\n3,72,6,buy,103\n";
const TAOBAO_SUMMARY: &str = "2 gets, 2 puts, 0 deletes; 3 keys";
const THREE_GETS: &str = "3 gets, 0 puts, 0 deletes; 2 keys";

fn replay(trace: impl AsRef<[u8]>, options: &str) -> Outcome {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("trace"), trace).unwrap();
    let outcome = sandbox.run(&format!("replay trace --directory . {options}"));
    assert_eq!(sandbox.list("."), ["trace"]);
    outcome
}

#[track_caller]
fn summary(trace: impl AsRef<[u8]>, options: &str) -> String {
    let report = replay(trace, options).text();
    let keys = numbers(row(&report, "replay", "data"))[0];
    format!("{}; {keys} keys", row(&report, "replay", "requests"))
}

fn compressed(text: &str) -> [Vec<u8>; 3] {
    let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(text.as_bytes()).unwrap();
    let mut xz = XzWriter::new(Vec::new(), XzOptions::with_preset(0)).unwrap();
    xz.write_all(text.as_bytes()).unwrap();
    let zstd = compress_to_vec(text.as_bytes(), CompressionLevel::Fastest);
    [gzip.finish().unwrap(), xz.finish().unwrap(), zstd]
}

#[test]
fn a_get_of_an_unknown_key_inserts_it_and_the_data_outgrows_the_fast_tier() {
    let trace: String = (0..8000).map(|request| format!("{}\n", request % 4000)).collect();
    let report = Sandbox::new().run_with_input("replay -", trace.as_bytes()).text();
    assert_eq!(row(&report, "run", "checked"), "4,000 values and 4,000 absences, all correct");
    assert_eq!(numbers(row(&report, "run", "put"))[0], 4000.0);
    assert!(numbers(row(&report, "run", "reads served by"))[2] > 0.0, "{report}");
    // Half of the gets are the first of their key, and a tenth of the data fits.
    let [percent, residents] = numbers(row(&report, "run", "hit ratio"))[..] else {
        panic!("{report}")
    };
    assert!(percent < 50.0 && (1.0..4000.0).contains(&residents), "{report}");
}

#[test]
fn a_deleted_key_is_absent_until_it_is_inserted_again() {
    let trace = ["set", "get", "delete", "gets", "get"].map(|op| format!("0,a,b,3,9,1,{op},0\n"));
    let report = replay(trace.concat(), "").text();
    assert_eq!(row(&report, "replay", "trace"), "trace, read as a Twitter cache trace");
    assert_eq!(row(&report, "run", "checked"), "2 values and 1 absences, all correct");
    assert_eq!(row(&report, "run", "hit ratio"), "100.00% of gets");
}

#[test]
fn formats_are_detected_or_named() {
    for (trace, options) in [
        ("a\nb\na", ""),
        ("a\na \na\n", ""),
        ("Requests of Monday\n1\n2\n1\n", ""),
        ("10 8 0 0\n20 8 0 1\n10 16 0 2\n", ""),
        ("time,key\n1,a\n2,b\n3,\"a\"\n", ""),
        ("Export\ntime\tKEY\n1\ta\n2\tb\n3\ta\n", ""),
        ("key\na\nb\na\n", ""),
        ("a\nkey\na\n", ""),
        (
            "Export\nTime; URL ;Note\n1;\"a;b\";\"two\nlines\"\n2;c\n3;\"a;b\";\n",
            "--key-column url",
        ),
        ("key\na,b\nkey\n", "--format keys"),
        ("a\nb\na\nc\n", "--limit 3"),
    ] {
        assert_eq!(summary(trace, options), THREE_GETS, "{trace:?}");
    }
}

#[test]
fn a_trace_reads_the_same_however_it_was_saved() {
    let marked = format!("\u{feff}{TAOBAO}");
    let copies: [Vec<u8>; _] = [
        TAOBAO.into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into(),
        TAOBAO.replace('\n', "\r\n\r\n").into(),
        TAOBAO.replace('\n', "\r").into(),
        TAOBAO.replace(',', ";").replace('\n', ";\n;;;;;\n").to_uppercase().into(),
        format!("Shop log\n\nUser,Item,Category,Behaviour,Time\n{TAOBAO}").into(),
    ];
    for copy in copies {
        assert_eq!(summary(&copy, ""), TAOBAO_SUMMARY, "{}", copy.escape_ascii());
    }
}

#[test]
fn compressed_traces_are_read_to_the_last_member() {
    let (first, second) = TAOBAO.split_at(20);
    for (first, second) in compressed(first).into_iter().zip(compressed(second)) {
        assert_eq!(summary([first, second].concat(), ""), TAOBAO_SUMMARY);
    }
}

#[test]
fn a_truncated_or_altered_archive_is_an_error() {
    for mut archive in compressed(TAOBAO) {
        replay(&archive[..archive.len() - 6], "").fails(OTHER, "damaged or truncated");
        *archive.last_mut().unwrap() ^= 1;
        replay(&archive, "").fails(OTHER, "damaged or truncated");
    }
}

#[test]
fn a_bad_line_is_reported_with_its_number() {
    for (trace, message) in [
        (format!("{TAOBAO}\r\n1,70,5,like,9\r\n"), "trace: line 6: the operation \"like\" is not"),
        (format!("1,70,5,like,9\n{TAOBAO}"), "trace: line 1: the operation \"like\" is not"),
        (format!("{}1,70\n", TAOBAO.repeat(20)), "line 81: expected the 5 fields"),
        ("1 8 0 0\nx 8 0 1\n".into(), "line 2: the starting block \"x\" is not a whole number"),
        ("time,key\n1,a\n2\n".into(), "line 3: the key is missing"),
        ("time,key\n1,a,b\n".into(), "line 2: 3 fields, but the header has only 2"),
        ("time,key\n1,\"a\n2,b\n".into(), "line 2: a quote opens here"),
        (format!("a\n{}", "b".repeat(70_000)), "line 2: longer than 65536 bytes"),
        ("a\0\n\0b\0".into(), "line 1: a NUL byte"),
    ] {
        replay(trace, "").fails(OTHER, message);
    }
}

#[test]
fn a_trace_that_cannot_be_understood_is_not_guessed_at() {
    replay("time,url\n1,a\n", "").fails(OTHER, "Name a column with --key-column");
    replay("time,url\n1,a\n", "--key-column id").fails(OTHER, "no column is named \"id\"");
    replay("a\nb\n", "--format taobao").fails(OTHER, "line 1: expected the 5 fields");
    replay(TAOBAO, "--format arc --key-column id").fails(USAGE, "needs --format csv");
    replay("\n\n", "").fails(OTHER, "the trace is empty");
    replay("time,key\n", "").fails(OTHER, "trace holds no requests");
    Sandbox::new().run("replay missing").fails(OTHER, "cannot open missing");
}
