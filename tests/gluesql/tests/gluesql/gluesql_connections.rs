//! What GlueSQL's suite leaves out: several connections, reopening, and the tiers.

use gluesql_core::prelude::{Error, Glue, Payload, Value};

use crate::cold::{Cold, connect, open};

const TWO_DOCTORS: &str = "CREATE TABLE on_call (id INTEGER PRIMARY KEY);
                           INSERT INTO on_call VALUES (2), (-1)";

fn ids(glue: &mut Glue<Cold>, query: &str) -> Vec<Value> {
    let Some(Payload::Select { rows, .. }) = glue.execute(query).unwrap().pop() else {
        unreachable!("{query} is a SELECT");
    };
    rows.concat()
}

#[test]
fn a_query_reads_its_rows_from_the_slow_tier_in_key_order() {
    let directory = tempfile::tempdir().unwrap();
    let db = open(&directory);
    let mut glue = connect(&db);
    glue.execute(TWO_DOCTORS).unwrap();
    assert_eq!(ids(&mut glue, "SELECT id FROM on_call"), [-1, 2].map(Value::I64));

    let before = db.stats().reads.slow;
    assert_eq!(ids(&mut glue, "SELECT id FROM on_call WHERE id = 2"), [Value::I64(2)]);
    assert!(db.stats().reads.slow > before);
}

#[test]
fn write_skew_between_connections_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let db = open(&directory);
    let (mut first, mut second) = (connect(&db), connect(&db));
    first.execute(TWO_DOCTORS).unwrap();
    for (glue, leaver) in [(&mut first, -1), (&mut second, 2)] {
        assert_eq!(ids(glue, "BEGIN; SELECT id FROM on_call").len(), 2);
        glue.execute(format!("DELETE FROM on_call WHERE id = {leaver}")).unwrap();
    }
    first.execute("COMMIT").unwrap();
    let conflict = Error::StorageMsg(thermocline::Error::Conflict.to_string());
    assert_eq!(second.execute("COMMIT"), Err(conflict));
    assert_eq!(ids(&mut second, "SELECT id FROM on_call"), [Value::I64(2)]);
}

#[test]
fn reopening_keeps_what_was_committed_and_no_row_of_a_dropped_table() {
    let directory = tempfile::tempdir().unwrap();
    let script = "CREATE TABLE log (id INTEGER); INSERT INTO log VALUES (1), (2), (3);
                  CREATE TABLE logs (id INTEGER); INSERT INTO logs VALUES (4);
                  DROP TABLE log; CREATE TABLE log (id INTEGER); INSERT INTO log VALUES (5);
                  BEGIN; INSERT INTO log VALUES (6)";
    connect(&open(&directory)).execute(script).unwrap();

    let mut glue = connect(&open(&directory));
    glue.execute("INSERT INTO log VALUES (7)").unwrap();
    assert_eq!(ids(&mut glue, "SELECT id FROM log"), [5, 7].map(Value::I64));
    assert_eq!(ids(&mut glue, "SELECT id FROM logs"), [Value::I64(4)]);
}
