use std::time::{Duration, SystemTime, UNIX_EPOCH};

use thermocline::{Bytes, Db};

use crate::sandbox::{Sandbox, USAGE};

const YEAR_3000_MS: u64 = 32_503_680_000_123;

fn contents(db: &Db) -> Vec<(Bytes, Bytes, Option<SystemTime>)> {
    let records = db.iter().map(Result::unwrap);
    records.map(|(key, value)| (key.clone(), value, db.expiry_of(key).unwrap())).collect()
}

#[test]
fn load_reads_back_exactly_what_was_dumped() {
    let texts = [
        "",
        " ",
        "\t",
        "\n\n",
        "a\r\nb\r",
        "x\n \n\ny\n",
        "\"",
        "\"a\" b",
        ",;|",
        "key",
        "value",
        "007",
        "0x",
        "null",
        "{\"key\":1}",
        "\u{feff}a",
        "é\u{2028}",
        "\\n",
    ];
    let mut awkward = texts.map(|text| text.as_bytes().to_vec()).to_vec();
    awkward.extend([(0..=255).collect(), vec![0], b"\xff\xfe".to_vec(), b"\",\n".repeat(5000)]);
    let sandbox = Sandbox::with_records(awkward.iter().map(|bytes| (bytes, bytes)));
    let db = sandbox.open_store();
    db.put("key", "value").unwrap();
    db.put_until("cold", "v", UNIX_EPOCH + Duration::from_millis(YEAR_3000_MS)).unwrap();
    db.demote("cold"..).unwrap();
    db.put_for("latest", "v", Duration::MAX).unwrap();
    let expected = contents(&db);
    drop(db);

    for (format, options) in [("csv", ""), ("tsv", "--sorted"), ("jsonl", "")] {
        let dump = sandbox.run(&format!("dump data --format {format}")).bytes();
        sandbox.run_with_input(&format!("load {format} - {options}"), &dump).bytes();
        assert_eq!(contents(&Db::open(sandbox.path(format)).unwrap()), expected, "{format}");
    }
}

#[test]
fn text_stays_readable_beside_binary_data() {
    let sandbox = Sandbox::with_records([("a", &b"1,2"[..]), ("b", b"\x00\xff")]);
    assert_eq!(
        sandbox.run("dump data").text(),
        "key,value,key_hex,value_hex,expires_ms\na,\"1,2\",,,\nb,,,00ff,\n"
    );
    assert_eq!(
        sandbox.run("dump data --format jsonl --from b").text(),
        "{\"key\":\"b\",\"value_hex\":\"00ff\"}\n"
    );
    sandbox.run("dump data --format xml").fails(USAGE, "csv, tsv, jsonl");
}

#[test]
fn an_empty_store_makes_the_round_trip() {
    let sandbox = Sandbox::new();
    sandbox.run("create data").bytes();
    for format in ["csv", "jsonl"] {
        let dump = sandbox.run(&format!("dump data --format {format}")).bytes();
        assert!(sandbox.run_with_input("load copy -", &dump).message().contains("0 records"));
    }
}

#[test]
fn says_that_named_keyspaces_were_left_out() {
    let sandbox = Sandbox::new();
    sandbox.run("put data k v --keyspace users").bytes();
    let message = sandbox.run("dump data --format jsonl").message();
    assert!(message.contains("left out 1 named keyspace"), "{message}");
}
