//! The log's bytes on their way through staging to the device.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use thermocline::internals::{Worker, extend_plan, planned_segments, shorten_plan};

use crate::scheduler::{choose, race};
use crate::store::{Image, SEGMENT, Store, key, value, version_of};

/// A writer of keys in order, and kills that must keep all that it was told were written.
struct Appender {
    store: Store,
    acknowledged: AtomicU32,
    images: Mutex<Vec<(u32, Image)>>,
}

impl Appender {
    fn new() -> Self {
        Self { store: Store::new(), acknowledged: 0.into(), images: Mutex::default() }
    }

    fn append(&self) {
        let number = self.acknowledged.load(SeqCst);
        self.store.put_all(number..number + 1, 1, SEGMENT / 3);
        self.acknowledged.store(number + 1, SeqCst);
    }

    fn take_image(&self) {
        let image = (self.acknowledged.load(SeqCst), self.store.image());
        self.images.lock().unwrap().push(image);
    }

    fn check_images(self) {
        for (acknowledged, image) in self.images.into_inner().unwrap() {
            let store = image.after_a_kill();
            (0..acknowledged).for_each(|it| assert_eq!(store.version(it), Some(1), "key {it}"));
        }
    }
}

pub fn synced_writes_survive_power_loss() {
    let (store, images) = (Store::new(), Mutex::new(Vec::new()));
    let write = |number| {
        store.put(key(number), value(number, 1, 10 + choose(SEGMENT as u64) as usize)).unwrap();
        store.sync().unwrap();
        let image = store.image();
        images.lock().unwrap().push((number, image));
    };
    race(&[&|| write(0), &|| write(1), &|| write(2), &|| extend_plan(&store, 0).unwrap()]);
    for (number, image) in images.into_inner().unwrap() {
        assert_eq!(image.after_power_loss().version(number), Some(1), "key {number}");
    }
}

/// The ring is full and wraps, while its oldest records are read and written out.
pub fn records_are_readable_and_survive_a_kill() {
    let appender = Appender::new();
    (0..8).for_each(|_| appender.append());
    let unheated = appender.store.without_heat();
    let read = || {
        for _ in 0..6 {
            let number = appender.acknowledged.load(SeqCst) - 8 + choose(2) as u32;
            version_of(number, &unheated.get(key(number)).unwrap().unwrap());
        }
    };
    race(&[
        &|| (0..6).for_each(|_| appender.append()),
        &|| (0..2).for_each(|_| appender.store.step(Worker::Log)),
        &read,
        &|| (0..2).for_each(|_| appender.take_image()),
    ]);
    drop(unheated);
    appender.check_images();
}

pub fn a_shortened_plan_loses_no_write() {
    let appender = Appender::new();
    let (store, planned) = (&appender.store, planned_segments(&appender.store));
    let write = || {
        // A checkpoint of the writer's own would mend the manifest.
        for _ in (0..12).filter(|_| planned_segments(store) > 0) {
            appender.append();
        }
        appender.take_image();
    };
    let shorten = || _ = shorten_plan(store, 1).unwrap();
    race(&[&|| extend_plan(store, planned + 8).unwrap(), &shorten, &write]);
    appender.check_images();
}
