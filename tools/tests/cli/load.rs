use std::fs;
use std::io::Write;
use std::process::Stdio;

use crate::sandbox::{OTHER, Outcome, Sandbox, USAGE};

#[test]
fn creates_the_store_and_says_what_it_passed_over() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("users.csv"), "Users\nage,ID,name\n36,2,Ada\n85,1,Grace\n").unwrap();
    assert_eq!(
        sandbox.run("load data users.csv --key-column id --value-column name").message(),
        "thermocline: loaded 2 records from users.csv; skipped 1 line above the header; \
         columns left out: \"age\"\n"
    );
    assert_eq!(sandbox.run("scan data").text(), "1\tGrace\n2\tAda\n");
}

#[test]
fn padding_is_kept_and_pointed_out() {
    let sandbox = Sandbox::new();
    let message = sandbox.run_with_input("load data -", b"key, value\na, 1\n").message();
    assert!(message.contains("spaces after a delimiter were kept"), "{message}");
    assert_eq!(sandbox.run("get data a").text(), " 1");
}

#[test]
fn json_that_is_not_a_string_is_stored_as_it_was_written() {
    let sandbox = Sandbox::new();
    let lines = br#"{"key": 1.50, "value": {"b": 1e3,  "a": [true]}}"#;
    sandbox.run_with_input("load data -", lines).bytes();
    assert_eq!(sandbox.run("get data 1.50").text(), r#"{"b": 1e3,  "a": [true]}"#);
}

#[test]
fn a_failure_says_how_far_it_got_and_keeps_that_much() {
    let long_key = format!("{},2,,", "k".repeat(70_000));
    for (bad_row, cause) in [
        ("b", "the value is missing"),
        (",2", "the key is missing"),
        ("b,2,,,3", "5 fields, but only 4 columns"),
        ("b,\"2", "a quote opens here and is not closed"),
        ("b,\"2\" more", "a field goes on after its closing quote"),
        ("b,,xy", "value_hex is not hexadecimal"),
        ("b,2,32", "both value and value_hex"),
        ("b,2,,tomorrow", "expires_ms \"tomorrow\" is not"),
        ("Key,Value,value_hex,expires_ms", "the header is repeated"),
        (&long_key, "a key of 70000 bytes"),
    ] {
        let sandbox = Sandbox::new();
        let table = format!("key,value,value_hex,expires_ms\na,1\n\n{bad_row}\nc,3\n");
        let message = "loaded 1 record, up to line 2, then stopped: standard input: line 4";
        sandbox
            .run_with_input("load data -", table.as_bytes())
            .fails(OTHER, &format!("{message}: {cause}"));
        assert_eq!(sandbox.run("scan data").text(), "a\t1\n");
    }
}

#[test]
fn bad_json_is_named() {
    let sandbox = Sandbox::new();
    for (line, cause) in [
        (r#"{"key":"a","value":null}"#, "line 1: the value is missing"),
        (r#"{"key":"a","Key":"b","value":""}"#, "two fields are named \"key\""),
        (r#"{"key":"a","val"#, "is not one whole JSON object"),
        (r#"[{"key":"a","value":"1"}]"#, "a JSON array"),
    ] {
        sandbox.run_with_input("load data -", line.as_bytes()).fails(OTHER, cause);
    }
}

#[test]
fn sorted_input_goes_to_the_slow_tier_whole_or_not_at_all() {
    let sandbox = Sandbox::new();
    sandbox
        .run_with_input("load data - --sorted", b"key,value\nb,1\na,2\n")
        .fails(OTHER, "nothing was loaded: standard input: line 3: the key is not greater");
    assert_eq!(sandbox.run("scan data").text(), "");
    sandbox.run_with_input("load data - --sorted", b"key,value\na,2\nb,1\n").bytes();
    assert!(sandbox.run("where data b").text().starts_with("slow tier\n"));
}

#[test]
fn records_that_have_expired_are_counted() {
    let table = b"key,value,expires_ms\na,1,1800000000.0\n";
    let message = Sandbox::new().run_with_input("load data -", table).message();
    assert!(message.contains("1 record had already expired"), "{message}");
}

#[test]
fn the_wrong_file_creates_no_store() {
    let sandbox = Sandbox::new();
    sandbox.run("load data absent.csv").fails(OTHER, "cannot open absent.csv");
    sandbox.run("load data - --encoding klingon").fails(USAGE, "windows-1252");
    sandbox.run_with_input("load data -", b"a,1\n").fails(OTHER, "--no-header");
    sandbox.run_with_input("load data -", b"key,value,Value\n").fails(OTHER, "two columns");
    sandbox.run_with_input("load data - --no-header", b"a;1,5\n").fails(OTHER, "--delimiter");
    assert!(sandbox.list(".").is_empty());
}

#[test]
fn an_endless_line_or_quote_is_refused_at_the_limit() {
    let sandbox = Sandbox::new();
    for filling in ["x", "x\n"] {
        let mut command = sandbox.command("load data - --max-line 4k".split(' '));
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        input.write_all(b"key,value\na,\"").unwrap();
        while input.write_all(filling.repeat(1000).as_bytes()).is_ok() {}
        Outcome(child.wait_with_output().unwrap()).fails(OTHER, "4096 bytes; --max-line raises");
    }
}
