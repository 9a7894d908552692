//! Keys and values as functions of a record's id, so that nothing has to be remembered to check them.

use std::fs;
use std::ops::Range;
use std::path::Path;

use anyhow::{Result, ensure};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use walkdir::WalkDir;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::Owners;

pub type Key = [u8; 16];

/// A value starts with its record's id and its version.
type Stamp = [u8; 8];

/// Large enough that the values of one block seldom overlap.
const POOL_LEN: usize = 2 << 20;
const OWNER_LEN: usize = 13;

#[derive(Clone, Copy)]
pub enum Keys<'a> {
    Scattered,
    /// `owner/n`, for `n` below 100.
    Grouped(Owners),
    /// Each id has this number for its key.
    Numbered(&'a [u64]),
}

impl Keys<'_> {
    pub fn of(self, id: u32) -> Key {
        let (owner, row) = match self {
            Self::Scattered => return xxh3_128(&id.to_le_bytes()).to_le_bytes(),
            Self::Numbered(numbers) => return u128::from(numbers[id as usize]).to_be_bytes(),
            Self::Grouped(owners) => owners.split(id),
        };
        // Hashed, so that an owner's place among the keys says nothing of when it was written.
        let owner = xxh3_64(&owner.to_le_bytes());
        // `format!` would take longer than an engine takes to scan a row.
        let digit = |number: u64| b"0123456789abcdef"[number as usize % 16];
        let mut key: Key = std::array::from_fn(|at| digit(owner >> (60 - 4 * at)));
        key[OWNER_LEN..].copy_from_slice(&[
            b'/',
            digit((row / 10).into()),
            digit((row % 10).into()),
        ]);
        key
    }

    /// Where a scan of the records from `first` to `last` starts and ends, as an application would
    /// ask for it: an owner's by their prefix, and others up to the next number.
    pub fn bounds(self, first: u32, last: u32) -> Range<Vec<u8>> {
        let (first, last) = (self.of(first), self.of(last));
        match self {
            Self::Grouped(_) => {
                [&first[..OWNER_LEN], b"/"].concat()..[&last[..OWNER_LEN], b"0"].concat()
            }
            _ => first.into()..u128::from_be_bytes(last).saturating_add(1).to_be_bytes().into(),
        }
    }
}

/// Values are cut from a pool, which costs an engine's timing next to nothing.
pub struct Values {
    pool: Vec<u8>,
    len: usize,
    /// How many times a value repeats its cut.
    copies: usize,
}

impl Values {
    /// Random bytes and then the same again, which every codec halves.
    pub fn halving(len: usize) -> Self {
        let mut pool = vec![0; POOL_LEN];
        Xoshiro256PlusPlus::seed_from_u64(1).fill_bytes(&mut pool);
        Self { pool, len, copies: 2 }
    }

    /// From a file, or from the prose and the source in a directory.
    pub fn text(len: usize, path: &Path) -> Result<Self> {
        let mut pool = Vec::new();
        let files = WalkDir::new(path).sort_by_file_name().into_iter();
        for file in files.filter_entry(|entry| entry.file_name() != "target") {
            let file = file?;
            let extension = file.path().extension().and_then(|extension| extension.to_str());
            let is_text = file.depth() == 0 || matches!(extension, Some("md" | "rs" | "txt"));
            if is_text && file.file_type().is_file() && pool.len() < POOL_LEN {
                pool.extend(fs::read(file.path())?);
            }
        }
        ensure!(pool.len() >= POOL_LEN / 4, "{} has under 512 KiB of text", path.display());
        Ok(Self { pool, len, copies: 1 })
    }

    /// Of a key and a value that [halves](Self::halving).
    pub fn compressed_len(&self) -> u64 {
        (size_of::<Key>() + self.len / self.copies) as u64
    }

    pub fn write(&self, id: u32, version: u32, value: &mut Vec<u8>) {
        let stamp = (u64::from(id) << 32 | u64::from(version)).to_le_bytes();
        value.clear();
        value.extend_from_slice(&stamp);
        (0..self.copies).for_each(|_| value.extend_from_slice(self.cut(&stamp)));
    }

    /// The id and the version, if the value is whole.
    pub fn read(&self, value: &[u8]) -> Option<(u32, u32)> {
        let (stamp, body) = value.split_first_chunk()?;
        let (cut, number) = (self.cut(stamp), u64::from_le_bytes(*stamp));
        let is_whole = value.len() == self.len && body.chunks(cut.len()).all(|copy| copy == cut);
        is_whole.then_some(((number >> 32) as u32, number as u32))
    }

    fn cut(&self, stamp: &Stamp) -> &[u8] {
        let len = (self.len - stamp.len()) / self.copies;
        &self.pool[xxh3_64(stamp) as usize % (self.pool.len() - len)..][..len]
    }
}
