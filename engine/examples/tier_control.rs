//! Chooses where records are kept: `cargo run --example tier_control`.

use thermocline::{Options, Placement, Prefix, TryGet};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // In production, the first of these paths is on an SSD and the second on an HDD.
    let root = tempfile::tempdir()?;
    let db = Options::new()
        .fast_tier(root.path().join("shop.fast"), 64 << 20)
        .slow_tier(root.path().join("shop.slow"), 1 << 30)
        .memory(32 << 20)
        .open(root.path().join("shop"))?;

    let prices = db.create_keyspace("prices")?;
    prices.set_placement(Placement::Fast)?;
    prices.put("tea", "3")?;
    db.demote_all()?;
    println!("a price, after demoting everything: {:?}", prices.tier_of("tea")?);

    // Sorted history goes straight to the slow tier, and displaces nothing that is hot.
    let orders = db.create_keyspace("orders")?;
    let mut ingest = orders.ingest()?;
    for year in 2020..2025 {
        for number in 0..1000 {
            ingest.put(format!("{year}/{number:04}"), "tea")?;
        }
    }
    ingest.finish()?;

    // An async caller would send only this get to a blocking thread.
    if orders.try_get("2020/0007")? == TryGet::SlowTier {
        println!("a read that adds no heat: {:?}", orders.without_heat().get("2020/0007")?);
    }
    println!("that order stays where it was: {:?}", orders.tier_of("2020/0007")?);

    orders.promote(Prefix("2024/"))?;
    println!("2024, promoted for a report: {:?}", orders.estimate(Prefix("2024/"))?);
    orders.demote(Prefix("2024/"))?;
    println!("2024, demoted after it: {:?}", orders.estimate(Prefix("2024/"))?);

    println!("{:?}", db.stats().migration);
    Ok(())
}
