//! What a call's cost could grow with.

use std::sync::mpsc;
use std::thread;

use thermocline::{Options, Placement, Result};

use crate::scene::{MIB, Scene, Setup};

pub(crate) struct Factor {
    pub(crate) name: &'static str,
    /// The smallest of the three sizes.
    pub(crate) least: u64,
    pub(crate) build: fn(u64) -> Result<Scene>,
}

const fn factor(name: &'static str, least: u64, build: fn(u64) -> Result<Scene>) -> Factor {
    Factor { name, least, build }
}

pub(crate) const FACTORS: &[Factor] = &[
    factor("keyspaces", 200, |n| keyspaces(n, Placement::Automatic)),
    factor("always-fast keyspaces", 50, |n| keyspaces(n, Placement::Fast)),
    factor("always-slow keyspaces", 50, |n| keyspaces(n, Placement::Slow)),
    factor("dropped keyspaces", 100, dropped_keyspaces),
    factor("handles", 200, |n| holding(n, |scene| scene.db.without_heat())),
    factor("snapshots", 1000, |n| holding(n, |scene| scene.db.snapshot())),
    factor("iterators", 100, iterators),
    factor("transactions", 200, |n| holding(n, |scene| scene.db.transaction())),
    factor("threads", 5, threads),
    factor("records in the log", 500, |n| filled(value_len(1000), n)?.settled()),
    factor("records in fast runs", 4000, |n| filled(spilling(), n)?.settled()),
    factor("cold records", 3000, |n| cold(Setup::default(), n)),
    factor("cached records", 1000, cached),
    factor("versions of a key", 30, versions),
    factor("tombstones", 1000, |n| deleted(filled(Setup::default(), n)?, n)),
    factor("tombstones over cold records", 1000, |n| deleted(cold(Setup::default(), n)?, n)),
    factor("expired records", 1000, expired),
    factor("range deletes", 100, |n| range_deleted(cold(Setup::default(), 20_000)?, n)),
    factor("range deletes under a snapshot", 100, range_deleted_under_a_snapshot),
    factor("covered ranges", 100, covered),
    factor("extents", 10, extents),
    factor("runs written", 3, runs),
    factor("key length", 20, |n| {
        cold(Setup { padding_len: n as usize - 8, ..Setup::default() }, 5000)
    }),
    factor("shared prefix", 10, |n| {
        cold(Setup { prefix_len: n as usize, ..Setup::default() }, 50_000)
    }),
    factor("value size", 1000, |n| Scene::with(value_len(n as usize))),
    factor("reopenings", 2, |n| Scene::reopened(Setup::default(), n)),
    factor("items in the call", 100, |n| Scene::with(Setup { items: n, ..Setup::default() })),
    factor("own reads", 500, |n| {
        own(n, |scene, at| scene.transaction.get(scene.setup.filler(at)).map(drop))
    }),
    factor("own scans", 200, |n| own(n, own_scan)),
    factor("own puts", 500, |n| own(n, own_put)),
    factor("own deletes", 500, own_deletes),
    factor("own range deletes", 200, |n| own(n, own_range_delete)),
    factor("records under an own range delete", 500, under_an_own_range_delete),
];

fn value_len(value_len: usize) -> Setup {
    Setup { value_len, ..Setup::default() }
}

fn spilling() -> Setup {
    Setup { options: Setup::default().options.memory(16 * MIB), ..value_len(20) }
}

fn filled(setup: Setup, count: u64) -> Result<Scene> {
    let scene = Scene::with(setup)?;
    (0..count).try_for_each(|at| scene.db.put(scene.setup.filler(at), scene.setup.value(at)))?;
    Ok(scene)
}

fn cold(setup: Setup, count: u64) -> Result<Scene> {
    let scene = Scene::with(setup)?;
    ingest(&scene, 0..count)?;
    scene.settled()
}

fn ingest(scene: &Scene, fillers: impl Iterator<Item = u64>) -> Result<()> {
    let mut keys: Vec<_> = fillers.map(|at| (scene.setup.filler(at), at)).collect();
    keys.sort_unstable();
    let mut ingest = scene.db.ingest()?;
    keys.into_iter().try_for_each(|(key, at)| ingest.put(key, scene.setup.value(at)))?;
    ingest.finish()
}

/// Each has a record, unless that would have to be demoted.
fn keyspaces(count: u64, placement: Placement) -> Result<Scene> {
    let scene = Scene::new()?;
    for at in 0..count {
        let keyspace = scene.db.create_keyspace(&format!("tenant {at}"))?;
        keyspace.set_placement(placement)?;
        if placement != Placement::Slow {
            keyspace.put("key", "value")?;
        }
    }
    scene.settled()
}

fn dropped_keyspaces(count: u64) -> Result<Scene> {
    let scene = keyspaces(count, Placement::Automatic)?;
    (0..count).try_for_each(|at| scene.db.drop_keyspace(&format!("tenant {at}")).map(drop))?;
    scene.settled()
}

/// Each is taken after commits of its own, which leave no record behind.
fn holding<T: 'static>(count: u64, take: impl Fn(&Scene) -> T) -> Result<Scene> {
    let mut scene = Scene::new()?;
    let other = scene.db.create_keyspace("other")?;
    for _ in 0..count {
        other.set_placement(Placement::Slow)?;
        other.set_placement(Placement::Automatic)?;
        scene.hold(take(&scene));
    }
    scene.settled()
}

fn iterators(count: u64) -> Result<Scene> {
    holding(count, |scene| {
        let mut iter = scene.db.without_heat().iter();
        (iter.next(), iter)
    })
}

/// Each has read from the disk once, and lives until the scene ends.
fn threads(count: u64) -> Result<Scene> {
    let mut scene = Scene::with(Setup { on_files: true, ..Setup::default() })?;
    for _ in 0..count {
        let (db, key) = (scene.db.without_heat(), scene.cold());
        let ((report, outcome), (hold, released)) = (mpsc::channel(), mpsc::channel::<()>());
        thread::spawn(move || {
            let read = db.get(key);
            drop(db);
            report.send(read).unwrap();
            _ = released.recv();
        });
        outcome.recv().unwrap()?;
        scene.hold(hold);
    }
    Ok(scene)
}

fn cached(count: u64) -> Result<Scene> {
    let scene = filled(Setup::default(), count)?.settled()?;
    (0..count).try_for_each(|at| scene.db.get(scene.setup.filler(at)).map(drop))?;
    Ok(scene)
}

/// Of the one hot key and the one cold key that the calls use, each with a snapshot that reads it.
fn versions(count: u64) -> Result<Scene> {
    let mut scene = Scene::with(Setup { groups: 1, ..Setup::default() })?;
    for at in 0..count {
        scene.db.put(scene.cold(), scene.setup.value(at))?;
        scene.db.put(scene.hot(), scene.setup.value(at))?;
        scene.hold(scene.db.snapshot());
    }
    scene.db.demote(scene.cold()..scene.hot())?;
    scene.settled()
}

fn deleted(scene: Scene, count: u64) -> Result<Scene> {
    (0..count).try_for_each(|at| scene.db.delete(scene.setup.filler(at)))?;
    scene.settled()
}

fn expired(count: u64) -> Result<Scene> {
    let scene = Scene::new()?;
    for at in 0..count {
        scene.db.put_until(scene.setup.filler(at), scene.setup.value(at), scene.in_seconds(1))?;
    }
    scene.wait(2);
    scene.settled()
}

fn range_deleted(scene: Scene, count: u64) -> Result<Scene> {
    (0..count).try_for_each(|at| scene.db.delete_range(scene.setup.filler_range(at)))?;
    scene.settled()
}

fn range_deleted_under_a_snapshot(count: u64) -> Result<Scene> {
    let mut scene = Scene::new()?;
    scene.hold(scene.db.snapshot());
    range_deleted(scene, count)
}

fn covered(count: u64) -> Result<Scene> {
    let scene = Scene::new()?;
    (0..count).try_for_each(|at| scene.db.promote(scene.setup.filler_range(at)))?;
    assert!(scene.db.stats().fast.covered_ranges >= count);
    scene.settled()
}

/// So little memory makes an extent 128 KiB.
fn extents(count: u64) -> Result<Scene> {
    let options = Options::new().fast_capacity(8 * MIB).slow_capacity(4096 * MIB).memory(3 * MIB);
    cold(Setup { options, ..value_len(1000) }, 128 * count)
}

/// Each has keys all over the store. They are merged only as far as writing them requires.
fn runs(count: u64) -> Result<Scene> {
    let mut scene = Scene::new()?;
    (0..count).try_for_each(|run| ingest(&scene, run * 64..(run + 1) * 64))?;
    scene.renew_views();
    Ok(scene)
}

/// The scene's open transaction has done `step` so many times.
fn own(count: u64, step: fn(&mut Scene, u64) -> Result<()>) -> Result<Scene> {
    let mut scene = Scene::new()?;
    (0..count).try_for_each(|at| step(&mut scene, at))?;
    Ok(scene)
}

fn own_scan(scene: &mut Scene, at: u64) -> Result<()> {
    scene.transaction.range(scene.setup.filler_range(at)).next().transpose().map(drop)
}

fn own_put(scene: &mut Scene, at: u64) -> Result<()> {
    scene.transaction.put(scene.setup.filler(at), scene.setup.value(at));
    Ok(())
}

fn own_range_delete(scene: &mut Scene, at: u64) -> Result<()> {
    scene.transaction.delete_range(scene.setup.filler_range(at));
    Ok(())
}

/// It has then looked through them once.
fn own_deletes(count: u64) -> Result<Scene> {
    let mut scene = filled(Setup::default(), count)?.settled()?;
    (0..count).for_each(|at| scene.transaction.delete(scene.setup.filler(at)));
    scene.transaction.iter().try_for_each(|record| record.map(drop))?;
    Ok(scene)
}

fn under_an_own_range_delete(count: u64) -> Result<Scene> {
    let mut scene = filled(Setup::default(), count)?.settled()?;
    scene.transaction.delete_range(..scene.setup.filler(60));
    Ok(scene)
}
