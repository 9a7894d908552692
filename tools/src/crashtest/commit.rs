//! The ways in which a commit is made.

use thermocline::{Batch, Db, Keyspace, Placement, Result};

use super::model::Change;
use super::records::KeyspaceId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CommitKind {
    Batch,
    /// It reads each key first, and has no rival.
    Transaction,
    /// For puts into one keyspace, in order. It is durable once made.
    Ingest,
}

/// The default keyspace stands in for one that is missing, which the caller must have ruled out.
pub(super) fn keyspace(db: &Db, space: KeyspaceId) -> Keyspace {
    db.keyspace(&space.to_string()).unwrap_or_else(|| Keyspace::clone(db))
}

/// A batch and a transaction have the same methods for writing.
macro_rules! add_changes {
    ($db:expr, $changes:expr, $to:expr) => {
        for change in $changes {
            let keyspace = &keyspace($db, change.space());
            match change {
                Change::Put(key, value) => match value.expiry() {
                    Some(expires) => {
                        $to.put_until_in(keyspace, key.bytes(), value.bytes(), expires)
                    }
                    None => $to.put_in(keyspace, key.bytes(), value.bytes()),
                },
                Change::Delete(key) => $to.delete_in(keyspace, key.bytes()),
                Change::DeleteRange(keys) => {
                    $to.delete_range_in(keyspace, keys.start.bytes()..keys.end.bytes())
                }
                Change::Define(..) | Change::Drop(_) => {}
            }
        }
    };
}

/// A change to the keyspaces must be alone in its commit.
pub(super) fn make(db: &Db, changes: &[Change], kind: CommitKind) -> Result<()> {
    match (changes, kind) {
        ([Change::Drop(space)], _) => db.drop_keyspace(&space.to_string()).map(drop),
        ([Change::Define(space @ 1.., Placement::Automatic)], _)
            if db.keyspace(&space.to_string()).is_none() =>
        {
            db.create_keyspace(&space.to_string()).map(drop)
        }
        ([Change::Define(space, placement)], _) => keyspace(db, *space).set_placement(*placement),
        ([first, ..], CommitKind::Ingest) => {
            let mut ingest = keyspace(db, first.space()).ingest()?;
            for change in changes {
                let Change::Put(key, value) = change else { continue };
                match value.expiry() {
                    Some(expires) => ingest.put_until(key.bytes(), value.bytes(), expires)?,
                    None => ingest.put(key.bytes(), value.bytes())?,
                }
            }
            ingest.finish()
        }
        (_, CommitKind::Transaction) => {
            let mut transaction = db.transaction();
            for change in changes {
                let Change::Put(key, _) = change else { continue };
                transaction.get_in(&keyspace(db, key.space), key.bytes())?;
            }
            add_changes!(db, changes, transaction);
            transaction.commit()
        }
        _ => {
            let mut batch = Batch::new();
            add_changes!(db, changes, batch);
            db.write(batch)
        }
    }
}
