//! Sells three tickets to five threads, and never a fourth: `cargo run --example transactions`.

use thermocline::{Db, Error, Keyspace, Result};

/// Returns false if none is left. The two keyspaces change together, or not at all.
fn sell(db: &Db, unsold: &Keyspace, sold: &Keyspace, buyer: &str) -> Result<bool> {
    // After a conflict the closure runs again, so it has no effect outside the transaction.
    db.transact(|tx| {
        let Some(seat) = tx.range_in(unsold, ..).keys().next().transpose()? else {
            return Ok(false);
        };
        tx.delete_in(unsold, &seat);
        tx.put_in(sold, &seat, buyer);
        Ok(true)
    })
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let db = Db::open(&directory)?;
    let (unsold, sold) = (db.create_keyspace("unsold")?, db.create_keyspace("sold")?);
    for seat in ["A1", "A2", "A3"] {
        unsold.put(seat, "")?;
    }

    std::thread::scope(|scope| {
        for buyer in ["Ada", "Barbara", "Edsger", "Grace", "Tony"] {
            let (db, unsold, sold) = (&db, &unsold, &sold);
            scope.spawn(move || match sell(db, unsold, sold, buyer) {
                Ok(true) => println!("{buyer} has a seat"),
                Ok(false) => println!("{buyer} came too late"),
                Err(error) => eprintln!("{buyer}: {error}"),
            });
        }
    });

    // Without `transact`, a conflict is the caller's to handle. Here a scan misses a new record.
    let mut tx = db.transaction();
    if tx.range_in(&unsold, ..).next().transpose()?.is_none() {
        tx.put("notice", "sold out");
    }
    unsold.put("B1", "")?;
    match tx.commit() {
        Err(Error::Conflict) => println!("a seat was added, so no notice went up"),
        other => other?,
    }

    // For one key, there is a shorter way.
    let swapped = sold.compare_and_swap("A1", None, Some(b"Niklaus"))?;
    println!("taking A1 only if it is free: {swapped:?}");
    Ok(())
}
