use thermocline::Placement;
use thermocline::Tier::{Fast, Slow};

use crate::sandbox::{OTHER, Sandbox, USAGE};

#[test]
fn moves_a_range_a_keyspace_or_everything() {
    let sandbox = Sandbox::with_records(["a", "b/1", "b/2"].map(|key| (key, "v")));
    sandbox.run("put data --keyspace users b/1 v").bytes();
    for (options, message, tiers) in [
        ("demote --prefix b/", "demoted 2 records", [Fast, Slow, Slow, Fast]),
        ("promote --from b/2", "promoted 1 record", [Fast, Slow, Fast, Fast]),
        ("demote --keyspace users", "demoted 1 record", [Fast, Slow, Fast, Slow]),
        ("promote", "promoted 2 records", [Fast; 4]),
        ("demote", "demoted 4 records", [Slow; 4]),
    ] {
        let said = sandbox.run(&format!("migrate data {options}")).message();
        assert_eq!(said, format!("thermocline: {message}\n"), "{options}");
        let db = sandbox.open_store();
        let users = db.keyspace("users").unwrap();
        let found = [db.tier_of("a"), db.tier_of("b/1"), db.tier_of("b/2"), users.tier_of("b/1")];
        assert_eq!(found.map(|tier| tier.unwrap().unwrap()), tiers, "{options}");
    }
}

#[test]
fn a_pinned_keyspace_stays_where_it_is() {
    let sandbox = Sandbox::new();
    sandbox.open_store().create_keyspace("log").unwrap().set_placement(Placement::Slow).unwrap();
    sandbox.run("migrate data promote").message();
    sandbox.run("migrate data promote --keyspace log").fails(OTHER, "placement");
    sandbox.run("migrate data sideways").fails(USAGE, "demote, promote");
}
