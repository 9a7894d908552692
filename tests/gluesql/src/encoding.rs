//! Keys and values as bytes.

use gluesql_core::data::Key;
use gluesql_core::error::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::failure;

/// UTF-8 never has this byte, so no table's prefix starts with another's.
const END_OF_NAME: u8 = 0xFF;

/// What the keys of a table's rows start with.
pub(crate) fn table_prefix(table: &str) -> Vec<u8> {
    [table.as_bytes(), &[END_OF_NAME]].concat()
}

pub(crate) fn row_key(table: &str, key: &Key) -> Result<Vec<u8>> {
    Ok([table_prefix(table), key.to_cmp_be_bytes()?].concat())
}

pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    rmp_serde::to_vec(value).map_err(failure)
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: impl AsRef<[u8]>) -> Result<T> {
    rmp_serde::from_slice(bytes.as_ref()).map_err(failure)
}
