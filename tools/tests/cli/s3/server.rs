//! A real S3 server on loopback, behind a gate that records requests and can mistreat them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper::{Method, Request, Response};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use tempfile::TempDir;
use thermocline::Options;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::sandbox::Sandbox;

pub(super) const KEY: &str = "DUMMYKEYID";
pub(super) const SECRET: &str = "dummy-secret";
pub(super) const TOKEN: &str = "dummy-token";
pub(super) const URL: &str = "s3://cold/app";

#[derive(Clone, Debug)]
pub(super) struct Seen {
    pub(super) method: Method,
    pub(super) uri: String,
    pub(super) is_ranged: bool,
    /// The requests that were being served when it came, itself included.
    pub(super) in_flight: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Treatment {
    Serve,
    Delay(Duration),
    /// With a body that repeats the request's headers, as S3's own refusals do.
    Refuse(u16),
    HangUp,
}

/// Is given a request's number, from zero.
type Rule = Box<dyn FnMut(usize) -> Treatment + Send>;

#[derive(Default)]
struct Gate {
    seen: Vec<Seen>,
    in_flight: usize,
    rule: Option<Rule>,
}

pub(super) struct Server {
    _runtime: Runtime,
    endpoint: String,
    gate: Arc<Mutex<Gate>>,
    root: TempDir,
}

impl Server {
    /// With an empty bucket called `cold`.
    pub(super) fn start() -> Self {
        let root = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        fs::create_dir(root.path().join("cold")).unwrap();
        let mut builder = S3ServiceBuilder::new(s3s_fs::FileSystem::new(root.path()).unwrap());
        builder.set_auth(SimpleAuth::from_single(KEY, SECRET));
        let (runtime, gate) = (Runtime::new().unwrap(), Arc::<Mutex<Gate>>::default());
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        runtime.spawn(accept(listener, builder.build(), gate.clone()));
        Self { _runtime: runtime, endpoint, gate, root }
    }

    /// Always with keys, or the client would look for them on the network.
    fn settings(&self) -> Vec<(&'static str, String)> {
        let nowhere = self.root.path().join("absent").display().to_string();
        vec![
            ("AWS_ENDPOINT_URL", self.endpoint.clone()),
            ("AWS_ACCESS_KEY_ID", KEY.into()),
            ("AWS_SECRET_ACCESS_KEY", SECRET.into()),
            ("AWS_SESSION_TOKEN", TOKEN.into()),
            ("AWS_CONFIG_FILE", nowhere.clone()),
            ("AWS_SHARED_CREDENTIALS_FILE", nowhere),
        ]
    }

    pub(super) fn options(&self) -> Options {
        let set = |options: Options, (name, value)| options.s3_setting(name, value);
        self.settings().into_iter().fold(Options::new(), set)
    }

    pub(super) fn sandbox(&self) -> Sandbox {
        let mut sandbox = Sandbox::new();
        sandbox.aws = self.settings();
        sandbox
    }

    /// Also starts the record of requests again.
    pub(super) fn treat(&self, rule: impl FnMut(usize) -> Treatment + Send + 'static) {
        let mut gate = self.gate.lock();
        gate.seen.clear();
        gate.rule = Some(Box::new(rule));
    }

    pub(super) fn seen(&self) -> Vec<Seen> {
        self.gate.lock().seen.clone()
    }

    pub(super) fn path(&self, key: &str) -> PathBuf {
        self.root.path().join("cold").join(key)
    }

    /// The size of every object whose key starts with `start`.
    pub(super) fn objects(&self, start: &str) -> BTreeMap<String, u64> {
        let root = self.path("");
        let described = files_under(&root).into_iter().filter_map(|path| {
            let key = path.strip_prefix(&root).unwrap().display().to_string();
            Some((key, path.metadata().ok()?.len()))
        });
        described.filter(|(key, _)| key.starts_with(start)).collect()
    }
}

pub(super) fn files_under(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.into()],
    }
}

async fn accept(listener: TcpListener, s3: S3Service, gate: Arc<Mutex<Gate>>) {
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).unwrap();
        let (s3, gate) = (s3.clone(), gate.clone());
        let service = service_fn(move |request| answer(request, s3.clone(), gate.clone()));
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
    }
}

async fn answer(
    request: Request<Incoming>,
    s3: S3Service,
    gate: Arc<Mutex<Gate>>,
) -> Result<Response<s3s::Body>, &'static str> {
    let treatment = gate.lock().admit(&request);
    if let Treatment::Delay(time) = treatment {
        tokio::time::sleep(time).await;
    }
    gate.lock().in_flight -= 1;
    match treatment {
        Treatment::HangUp => Err("hung up"),
        Treatment::Refuse(status) => {
            let body = format!("<Error><Code>Refused</Code>{:?}</Error>", request.headers());
            Ok(Response::builder().status(status).body(body.into()).unwrap())
        }
        _ => Service::call(&s3, request).await.map_err(|_| "failed"),
    }
}

impl Gate {
    fn admit(&mut self, request: &Request<Incoming>) -> Treatment {
        self.in_flight += 1;
        self.seen.push(Seen {
            method: request.method().clone(),
            uri: request.uri().to_string(),
            is_ranged: request.headers().contains_key("range"),
            in_flight: self.in_flight,
        });
        self.rule.as_mut().map_or(Treatment::Serve, |rule| rule(self.seen.len() - 1))
    }
}
