//! `transact` and `compare_and_swap`, which try again after a conflict.

use std::sync::Barrier;
use std::thread;

use thermocline::{Bytes, Error};

use super::stocked;
use crate::support::{Rig, get, key};

const THREADS: u64 = 4;

#[test]
fn transact_runs_its_body_again_after_a_conflict_and_keeps_only_the_last_attempt() {
    let rig = stocked();
    let mut attempts = 0;
    let seen = rig.transact(|tx| {
        attempts += 1;
        tx.put(key(attempts), "");
        let seen = tx.get("d")?;
        if attempts < 3 {
            rig.put("d", key(attempts))?;
        }
        Ok::<_, Error>(seen)
    });
    assert_eq!(seen.unwrap(), Some(key(2).into()));
    assert_eq!([1, 2, 3].map(|attempt| get(&rig, key(attempt)).is_some()), [false, false, true]);
}

#[test]
fn an_error_from_the_body_ends_transact_with_nothing_applied() {
    let rig = stocked();
    let outcome: Result<(), Box<dyn std::error::Error>> = rig.transact(|tx| {
        tx.delete("d");
        Err("no funds".into())
    });
    assert_eq!(outcome.unwrap_err().to_string(), "no funds");
    assert_eq!(get(&rig, "d"), Some("old".into()));
}

#[test]
fn compare_and_swap_tells_an_absent_key_from_an_empty_value() {
    let rig = stocked();
    let swap = |expected, new| rig.compare_and_swap("d", expected, new).unwrap();
    assert_eq!(swap(None, Some(b"")), Err(Some("old".into())));
    assert_eq!(swap(Some(b"old"), Some(b"")), Ok(()));
    assert_eq!(swap(None, None), Err(Some(Bytes::new())));
    assert_eq!(swap(Some(b""), None), Ok(()));
    assert_eq!(swap(Some(b""), None), Err(None));
}

#[test]
fn compare_and_swap_hands_out_each_ticket_once_under_contention_and_demotion() {
    const EACH: u64 = 200;
    let (rig, start) = (Rig::new(), Barrier::new(THREADS as usize));
    let counters = rig.create_keyspace("counters").unwrap();
    let take_ticket = || {
        let mut seen: Option<Bytes> = None;
        loop {
            let ticket =
                seen.as_ref().map_or(0, |next| u64::from_le_bytes(next[..].try_into().unwrap()));
            let next = (ticket + 1).to_le_bytes();
            match counters.compare_and_swap("next", seen.as_deref(), Some(&next)).unwrap() {
                Ok(()) if ticket.is_multiple_of(20) => {
                    return counters.demote(..).map(|()| ticket).unwrap();
                }
                Ok(()) => return ticket,
                Err(current) => seen = current,
            }
        }
    };
    let take_tickets = || {
        start.wait();
        (0..EACH).map(|_| take_ticket()).collect::<Vec<_>>()
    };
    let mut tickets: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|_| scope.spawn(take_tickets)).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    tickets.sort_unstable();
    assert!(tickets.into_iter().eq(0..THREADS * EACH));
    assert_eq!(get(&rig, "next"), None);
}
