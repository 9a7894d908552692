//! The migrator takes segments from the log's plan while a checkpoint is adding others.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use thermocline::internals::{Simulation, extend_plan, planned_segments, shorten_plan};
use thermocline_devices::sim::Machine;

use super::support::tapped;
use crate::support::{get, key, noise, small};

type Action = Box<dyn FnOnce() + Send>;

const LEN: usize = 5000;
/// With fewer planned segments a put would need a checkpoint, since some are kept for deletes.
const ENOUGH: usize = 5;

#[test]
fn a_plan_that_is_shortened_during_a_checkpoint_loses_no_write() {
    let simulation = Simulation::new(Machine::new(0, 4096));
    let machine = simulation.machine.clone();
    // Each runs once, at the first request of the thread that has its name.
    let actions = Arc::new(Mutex::new(Vec::<(&str, Action)>::new()));
    let due = actions.clone();
    let fast = tapped(&machine, "fast", move |_| {
        let is_due = |(name, _): &mut (&str, _)| thread::current().name() == Some(name);
        let action = due.lock().unwrap().extract_if(.., is_due).next();
        action.into_iter().for_each(|(_, action)| action());
        Ok(())
    });
    let db = simulation.open_on(fast, machine.disk("slow"), &small()).unwrap();
    extend_plan(&db, 2 * ENOUGH).unwrap();
    let (planned, written) = (planned_segments(&db), Arc::new(AtomicU64::new(0)));
    assert!(planned > ENOUGH);

    // The shorter plan is not yet in the manifest when the log fills it and the process is killed.
    let (store, count) = (db.clone(), written.clone());
    let fill_and_kill = move || {
        while planned_segments(&store) >= ENOUGH {
            let number = count.fetch_add(1, Ordering::Relaxed);
            store.put(key(number), noise(number, LEN)).unwrap();
        }
        machine.kill();
    };
    let (store, (send, shortener)) = (db.clone(), std::sync::mpsc::channel());
    let start_shortening = move || {
        let other = store.clone();
        send.send(named("shortener", move || drop(shorten_plan(&other, ENOUGH)))).unwrap();
        // It should be waiting for this checkpoint, and nothing tells when it has begun to.
        for _ in (0..100).take_while(|_| planned_segments(&store) == planned) {
            thread::sleep(Duration::from_millis(1));
        }
    };
    actions.lock().unwrap().extend([
        ("checkpoint", Box::new(start_shortening) as Action),
        ("shortener", Box::new(fill_and_kill)),
    ]);
    named("checkpoint", move || extend_plan(&db, planned + 8).unwrap()).join().unwrap();
    shortener.recv().unwrap().join().unwrap();

    let (db, written) = (simulation.open(&small()).unwrap(), written.load(Ordering::Relaxed));
    assert!(written > 0);
    for number in 0..written {
        assert!(get(&db, key(number)) == Some(noise(number, LEN)), "{number} of {written}");
    }
}

fn named(name: &str, work: impl FnOnce() + Send + 'static) -> thread::JoinHandle<()> {
    thread::Builder::new().name(name.into()).spawn(work).unwrap()
}
