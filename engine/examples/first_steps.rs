//! Opens a store, writes, reads, scans and reopens it: `cargo run --example first_steps`.

use std::time::Duration;

use thermocline::{Batch, Db, Prefix};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let db = Db::open(&directory)?;

    db.put("user/1", "Ada")?;
    db.put_for("login/1", "token", Duration::from_secs(3600))?;
    println!("user/1 is {:?}", db.get("user/1")?);

    // No reader and no crash sees a part of a batch.
    let mut batch = Batch::new();
    batch.put("user/2", "Grace");
    batch.put("user/3", "Edsger");
    batch.delete_range(Prefix("login/"));
    db.write(batch)?;

    let before = db.snapshot();
    db.delete("user/3")?;
    println!("a snapshot still has {:?}", before.get("user/3")?);

    // The writes already survive a killed process. Now they survive power loss too.
    db.sync()?;

    // The store closes with its last handle, and a snapshot is one.
    drop((db, before));
    for record in Db::open(&directory)?.prefix("user/") {
        let (key, name) = record?;
        println!("after reopening, {key:?} is {name:?}");
    }
    Ok(())
}
