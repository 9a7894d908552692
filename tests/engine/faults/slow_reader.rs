//! A get that waits for its disk holds no lock that anybody else needs.

use std::sync::mpsc;
use std::time::Duration;

use thermocline::Db;

use crate::support::{Rig, get, key, noise, requests};

/// Reopened, so that a get has to load all that it needs of the run.
fn with_a_fast_run() -> Rig {
    let mut rig = Rig::new();
    (0..400).for_each(|number| rig.put(key(number), noise(number, 150)).unwrap());
    rig.settle().unwrap();
    rig.reopen();
    assert_eq!(rig.stats().fast.run_records, 400);
    rig
}

#[test]
fn a_fast_run_is_demoted_while_a_get_waits_in_any_of_its_reads() {
    let undisturbed = with_a_fast_run();
    let (reads, ..) = requests(&undisturbed, || drop(get(&undisturbed, key(7))));
    assert!(reads >= 3, "it should read a filter, a block and the rows' heat");
    for held_up in 1..=reads {
        let rig = with_a_fast_run();
        let (db, mut seen) = (Db::clone(&rig), 0);
        rig.machine().on_read(Some(Box::new(move |_| {
            seen += 1;
            if seen == held_up {
                let (db, (done, outcome)) = (db.clone(), mpsc::channel());
                std::thread::spawn(move || done.send(db.demote_all()));
                outcome.recv_timeout(Duration::from_secs(20)).unwrap().unwrap();
            }
        })));
        assert!(get(&rig, key(7)) == Some(noise(7, 150)));
        rig.machine().on_read(None);
        assert_eq!(rig.stats().fast.run_records, 0);
    }
}
