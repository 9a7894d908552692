//! INFO: a section for each part of the library's `Stats`, with the same names.

use std::fmt::Write;

use bytes::Bytes;
use serde_json::{Value, json};

use super::Server;

/// Clients choose their commands by it. This one has HELLO, and AUTH with a user.
pub(super) const REDIS_VERSION: &str = "6.0.0";

pub(super) fn info(server: &Server, wanted: &[Bytes]) -> String {
    let stats = server.db.stats();
    let about = json!({ "redis_version": REDIS_VERSION, "thermocline_version": env!("CARGO_PKG_VERSION"), "loading": 0 });
    let is_named =
        |name: &str| wanted.iter().any(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let wants_all = wanted.is_empty() || ["all", "default", "everything"].into_iter().any(is_named);
    let mut text = String::new();
    for (section, prefix, figures) in [
        ("Server", "", about),
        ("Reads", "reads_", json!(stats.reads)),
        ("Writes", "writes_", json!(stats.writes)),
        ("Fast", "fast_", json!(stats.fast)),
        ("Slow", "slow_", json!(stats.slow)),
        ("Migration", "migration_", json!(stats.migration)),
        ("Memory", "memory_", json!(stats.memory)),
    ] {
        if wants_all || is_named(section) {
            let _ = write!(text, "# {section}\r\n");
            write_fields(prefix, &figures, &mut text);
            text.push_str("\r\n");
        }
    }
    text
}

fn write_fields(prefix: &str, figures: &Value, text: &mut String) {
    for (name, value) in figures.as_object().into_iter().flatten() {
        match value {
            Value::Null => {}
            Value::Object(_) => write_fields(&format!("{prefix}{name}_"), value, text),
            Value::String(words) => {
                _ = write!(text, "{prefix}{name}:{}\r\n", words.replace(['\r', '\n'], " "))
            }
            number => _ = write!(text, "{prefix}{name}:{number}\r\n"),
        }
    }
}
