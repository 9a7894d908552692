//! Writes that take effect together.

use std::ops::Range;

use crate::base::KeyspaceId;
use crate::store::Write;

/// Puts and deletes for [`Db::write`](crate::Db::write) to apply atomically, in order.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    writes: Vec<Entry>,
}

#[derive(Clone, Debug)]
struct Entry {
    key: Range<usize>,
    value: Option<Range<usize>>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a put.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        let entry = Entry { key: self.keep(key.as_ref()), value: Some(self.keep(value.as_ref())) };
        self.writes.push(entry);
    }

    /// Adds a delete.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) {
        let entry = Entry { key: self.keep(key.as_ref()), value: None };
        self.writes.push(entry);
    }

    /// The number of writes.
    pub fn len(&self) -> usize {
        self.writes.len()
    }

    /// Whether there are no writes.
    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    pub(crate) fn writes(&self) -> Vec<Write<'_>> {
        let bytes = |range: &Range<usize>| &self.bytes[range.clone()];
        let write = |Entry { key, value }| Write {
            keyspace: KeyspaceId::DEFAULT,
            key: bytes(&key),
            value: value.as_ref().map(bytes),
        };
        self.writes.iter().cloned().map(write).collect()
    }

    fn keep(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }
}
