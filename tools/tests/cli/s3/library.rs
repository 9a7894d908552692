use std::fs;
use std::ops::Range;
use std::time::Duration;

use hyper::Method;
use thermocline::{Db, Error, Options};

use super::server::{KEY, SECRET, Seen, Server, TOKEN, Treatment, URL, files_under};
use crate::sandbox::Sandbox;

const MIB: u64 = 1 << 20;
const LATENCY: Treatment = Treatment::Delay(Duration::from_millis(500));

struct Scene {
    db: Db,
    options: Options,
    sandbox: Sandbox,
    server: Server,
}

impl Scene {
    /// With so many records, all in one run in the bucket.
    fn new(records: u64, adjust: fn(Options) -> Options) -> Self {
        let (server, sandbox) = (Server::start(), Sandbox::new());
        let options = adjust(server.options().slow_tier(URL, u64::MAX));
        let db = options.open(sandbox.path("data")).unwrap();
        let mut ingest = db.ingest().unwrap();
        (0..records).for_each(|number| ingest.put(key(number), value(number)).unwrap());
        ingest.finish().unwrap();
        db.settle().unwrap();
        Self { db, options, sandbox, server }
    }

    fn requests(&self, treatment: Treatment, work: impl FnOnce()) -> Vec<Seen> {
        self.server.treat(move |_| treatment);
        work();
        self.server.seen()
    }

    #[track_caller]
    fn assert_has(&self, numbers: Range<u64>) {
        let found = self.db.range(key(numbers.start)..key(numbers.end)).map(Result::unwrap);
        assert!(found.eq(numbers.map(|number| (key(number).into(), value(number).into()))));
    }
}

fn key(number: u64) -> String {
    format!("key{number:08}")
}

fn value(number: u64) -> Vec<u8> {
    let mut bytes = vec![0; 1000];
    fastrand::Rng::with_seed(number).fill(&mut bytes);
    bytes
}

#[track_caller]
fn eventually(mut is_so: impl FnMut() -> bool) {
    let mut patience = std::iter::repeat_n(Duration::from_millis(20), 6000);
    while !is_so() {
        std::thread::sleep(patience.next().unwrap());
    }
}

#[test]
fn a_cold_get_is_one_ranged_request_an_absent_key_none_and_the_rest_overlap() {
    let scene = Scene::new(10_000, |options| options);
    let db = &scene.db;
    assert!(scene.server.objects("app/extents/").into_values().max().unwrap() > 4 * MIB);

    let seen = scene.requests(Treatment::Serve, || {
        assert_eq!(db.get(key(77)).unwrap().unwrap(), value(77));
        assert_eq!(db.get(key(77) + "?").unwrap(), None);
        db.put(key(78), value(78)).unwrap();
    });
    assert!(matches!(&seen[..], [Seen { method: Method::GET, is_ranged: true, .. }]), "{seen:?}");

    let most_at_once = |seen: Vec<Seen>| seen.iter().map(|seen| seen.in_flight).max().unwrap();
    let numbers = (500..10_000).step_by(500);
    let seen = scene.requests(LATENCY, || {
        let found = db.multi_get(&numbers.clone().map(key).collect::<Vec<_>>()).unwrap();
        assert!(found.into_iter().map(Option::unwrap).eq(numbers.map(value)));
    });
    assert!(seen.len() == 19 && most_at_once(seen) > 4);
    assert!(most_at_once(scene.requests(LATENCY, || scene.assert_has(0..10_000))) > 2);
}

#[test]
fn a_store_is_opened_used_and_closed_inside_a_tokio_runtime() {
    let Scene { db, options, sandbox, server: _server } = Scene::new(10, |options| options);
    drop(db);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let db = options.open(sandbox.path("data")).unwrap();
        db.put("new", "record").unwrap();
        db.demote_all().unwrap();
        assert_eq!(db.get(key(3)).unwrap().unwrap(), value(3));
    });
}

#[test]
fn throttling_server_errors_lost_connections_and_timeouts_are_tried_again() {
    let scene = Scene::new(1000, |options| options.s3_setting("AWS_TIMEOUT", "2s"));
    let never = Treatment::Delay(Duration::from_secs(3600));
    let faults =
        [Treatment::Refuse(503), Treatment::Refuse(429), Treatment::Refuse(500), Treatment::HangUp];
    for (number, fault) in (0..).step_by(100).zip(faults.into_iter().chain([never])) {
        let once = move |request| if request == 0 { fault } else { Treatment::Serve };
        scene.server.treat(once);
        assert_eq!(scene.db.get(key(number)).unwrap().unwrap(), value(number));
        assert!(scene.server.seen().len() >= 2);
        scene.db.put(key(1000 + number / 100), value(1000 + number / 100)).unwrap();
        scene.server.treat(once);
        scene.db.demote_all().unwrap();
        scene.db.settle().unwrap();
    }
    scene.assert_has(0..1005);
}

#[test]
fn after_an_outage_all_resumes_by_itself_and_no_message_or_file_has_a_credential() {
    let scene = Scene::new(1000, |options| options.fast_capacity(MIB).memory(4 * MIB));
    let db = &scene.db;
    scene.server.treat(|_| Treatment::Refuse(403));
    let put = |number| db.put(key(number), value(number));
    let (refused, full) = (1000..).find_map(|number| Some((number, put(number).err()?))).unwrap();
    assert!(matches!(full, Error::SlowTierFailing { .. }) && refused > 1500, "{refused}: {full}");
    scene.assert_has(1000..refused);
    let cold = db.get(key(5)).unwrap_err();
    let expected = "cannot read s3://cold/app: the server answered 403 Forbidden (Refused); check";
    assert!(cold.to_string().starts_with(expected), "{cold}");
    let mut told = format!("{full:?} {cold:?} {:?} {:?}", db.stats(), scene.options);

    scene.server.treat(|_| Treatment::Serve);
    eventually(|| db.stats().slow.error.is_none() && db.stats().migration.demoted > 0);
    (refused..5000).for_each(|number| put(number).unwrap());
    scene.assert_has(0..5000);

    db.settle().unwrap();
    for path in
        [scene.sandbox.path("data"), scene.server.path("")].iter().flat_map(|it| files_under(it))
    {
        let contents = path.read_link().map(|target| target.display().to_string().into());
        told += &String::from_utf8_lossy(&contents.or_else(|_| fs::read(path)).unwrap_or_default());
    }
    assert!([KEY, SECRET, TOKEN].iter().all(|credential| !told.contains(credential)));
}

#[test]
fn while_requests_go_unanswered_no_write_makes_one() {
    let scene = Scene::new(10, |options| {
        options.fast_capacity(MIB).memory(4 * MIB).s3_setting("AWS_TIMEOUT", "500ms")
    });
    scene.server.treat(|_| Treatment::Delay(Duration::from_secs(3600)));
    let put = |number| scene.db.put(key(number), value(number));
    let refused = (10..).find(|&number| put(number).is_err()).unwrap();
    assert!(refused > 500);
    let error = scene.db.stats().slow.error.unwrap();
    assert!(
        error.contains("no answer from http://127.0.0.1:") && error.contains("timed out"),
        "{error}"
    );
    // The merger may still be deleting what the failed request wrote. Its probes come after that.
    let is_a_probe = |seen: &Seen| seen.uri.contains("prefix=app%2Flabels");
    eventually(|| scene.server.seen().last().is_some_and(is_a_probe));
    let seen = scene.requests(Treatment::Refuse(403), || (0..20).for_each(|_| drop(put(refused))));
    assert!(seen.iter().all(is_a_probe), "{seen:?}");

    scene.server.treat(|_| Treatment::Serve);
    eventually(|| put(refused).is_ok());
    scene.assert_has(0..refused + 1);
}

#[test]
fn a_large_upload_is_given_longer_than_a_small_request() {
    let scene = Scene::new(0, |options| options.s3_setting("AWS_TIMEOUT", "2s"));
    scene.db.put("large", (0..20_000).flat_map(value).collect::<Vec<_>>()).unwrap();
    let slow = Treatment::Delay(Duration::from_millis(2500));
    scene.server.treat(move |request| if request == 0 { slow } else { Treatment::Serve });
    scene.db.demote_all().unwrap();
    assert_eq!(scene.server.seen().iter().filter(|seen| seen.uri.contains("/extents/")).count(), 1);
}

#[test]
fn more_orphans_than_a_listing_gives_at_once_are_removed() {
    let Scene { db, options, sandbox, server } = Scene::new(10, |options| options);
    drop(db);
    let needed = server.objects("app/extents/");
    let own = needed.keys().next().unwrap().split_once('-').unwrap().0;
    (1..1200).for_each(|id| fs::write(server.path(&format!("{own}-{id:016x}")), "?").unwrap());

    server.treat(|_| Treatment::Serve);
    let _db = options.open(sandbox.path("data")).unwrap();
    eventually(|| server.objects("app/extents/") == needed);
    assert!(server.seen().iter().any(|seen| seen.uri.contains("continuation-token")));
}

#[test]
fn settings_that_cannot_work_are_refused_before_any_request() {
    let (server, sandbox) = (Server::start(), Sandbox::new());
    for (name, value) in [
        ("AWS_ENDPOINT_URL", "127.0.0.1:1"),
        ("AWS_ENDPOINT_URL", "http://me:hush@127.0.0.1:1"),
        ("AWS_ENDPOINT_URL", "http://127.0.0.1:1 "),
        ("AWS_REGION", "eu west"),
        ("AWS_SESSION_TOKEN", "hush\r"),
        ("AWS_TIMEOUT", "soon"),
        ("AWS_SECRET", "hush"),
    ] {
        let options = server.options().slow_tier(URL, u64::MAX).s3_setting(name, value);
        let error = options.open(sandbox.path("data")).unwrap_err();
        assert!(matches!(error, Error::InvalidOptions { .. }), "{name}: {error}");
        assert!(!error.to_string().contains("hush"), "{error}");
    }
    assert!(server.seen().is_empty() && sandbox.list("").is_empty());
}

#[test]
fn a_fast_run_answers_with_no_request_and_is_demoted_to_the_bucket() {
    let scene = Scene::new(0, |options| options.fast_capacity(2 * MIB).memory(2 * MIB));
    let (db, row) = (&scene.db, |number, version: u64| value(number + version)[..40].to_vec());
    for (version, step) in [(0, 1), (1, 2)] {
        db.demote_all().unwrap();
        for number in (0..8000).step_by(step) {
            db.put(key(number), row(number, version)).unwrap();
            if number % 400 == 0 {
                db.settle().unwrap();
            }
        }
    }
    db.settle().unwrap();
    let seen = scene.requests(Treatment::Serve, || {
        (0..1000).step_by(2).for_each(|n| assert_eq!(db.get(key(n)).unwrap().unwrap(), row(n, 1)));
    });
    assert!(seen.is_empty() && db.stats().reads.fast_runs == 500, "{seen:?} {:?}", db.stats());

    let expected =
        || (0..8000).map(|number| (key(number).into(), row(number, 1 - number % 2).into()));
    assert!(db.iter().map(Result::unwrap).eq(expected()));
    db.demote_all().unwrap();
    assert_eq!(db.stats().fast.runs, 0);
    assert!(db.iter().rev().map(Result::unwrap).eq(expected().rev()));
}
