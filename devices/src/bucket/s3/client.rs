//! The clients: their address, their timeouts and their retries.

use std::collections::btree_map::{BTreeMap, Entry};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::{BackoffConfig, Certificate, ClientConfigKey, ClientOptions, RetryConfig};
use parking_lot::Mutex;
use url::Url;

use super::configuration::{ENDPOINT, REGION, Variables, invalid};
use crate::BucketUrl;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// For each `BYTES_A_TIMEOUT` that are in flight, unless `AWS_TIMEOUT` gives another.
const TIMEOUT: Duration = Duration::from_secs(15);
const BYTES_A_TIMEOUT: u64 = 4 << 20;
/// A caller is waiting, so a request gives up within seconds. The engine tries its own work again.
const RETRIES: usize = 6;
const PAUSES: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(2));
/// No retry starts later than this after the first attempt's timeout.
const PATIENCE: Duration = Duration::from_secs(5);

/// A client has one timeout, and that must grow with the request: a value of a gigabyte would
/// otherwise never get through. So there is a client for each doubling of it.
pub(super) struct Clients {
    builder: AmazonS3Builder,
    timeout: Duration,
    by_multiple: Mutex<BTreeMap<u32, Arc<AmazonS3>>>,
}

impl Clients {
    pub(super) fn new(url: &BucketUrl, variables: &Variables) -> io::Result<Self> {
        let options = ClientOptions::new()
            .with_connect_timeout(CONNECT_TIMEOUT)
            .with_allow_http(check(variables)?);
        let options =
            authorities(variables)?.into_iter().fold(options, ClientOptions::with_root_certificate);
        let settings = variables.iter().filter_map(|(name, value)| Some((key_named(name)?, value)));
        let builder = AmazonS3Builder::new().with_client_options(options);
        let builder =
            settings.fold(builder, |builder, (key, value)| builder.with_config(key, value));
        let timeout = variables.get("AWS_TIMEOUT").map(|text| humantime::parse_duration(text));
        let timeout = (timeout.transpose())
            .map_err(|_| invalid("AWS_TIMEOUT must be a duration, such as 30s".into()))?;
        let mut clients = Self {
            builder: builder.with_bucket_name(url.bucket()),
            timeout: timeout.unwrap_or(TIMEOUT),
            by_multiple: Mutex::default(),
        };
        // They share one cache of temporary credentials.
        let credentials = clients.for_bytes(0)?.credentials().clone();
        clients.builder = clients.builder.with_credentials(credentials);
        Ok(clients)
    }

    pub(super) fn for_bytes(&self, in_flight: u64) -> io::Result<Arc<AmazonS3>> {
        let multiple = in_flight.div_ceil(BYTES_A_TIMEOUT).min(1 << 16).next_power_of_two() as u32;
        match self.by_multiple.lock().entry(multiple) {
            Entry::Occupied(built) => Ok(built.get().clone()),
            Entry::Vacant(absent) => {
                Ok(absent.insert(self.build(self.timeout.saturating_mul(multiple))?).clone())
            }
        }
    }

    fn build(&self, timeout: Duration) -> io::Result<Arc<AmazonS3>> {
        let backoff = BackoffConfig { init_backoff: PAUSES.0, max_backoff: PAUSES.1, base: 3.0 };
        let retry_timeout = timeout.saturating_add(PATIENCE);
        let key = AmazonS3ConfigKey::Client(ClientConfigKey::Timeout);
        let builder = (self.builder.clone())
            .with_config(key, humantime::format_duration(timeout).to_string())
            .with_retry(RetryConfig { backoff, max_retries: RETRIES, retry_timeout });
        builder.build().map(Arc::new).map_err(|error| invalid(error.to_string()))
    }
}

pub(super) fn key_named(name: &str) -> Option<AmazonS3ConfigKey> {
    name.starts_with("AWS_").then(|| name.to_ascii_lowercase().parse().ok())?
}

/// Those that a private server's certificate may come from, beside the system's.
fn authorities(variables: &Variables) -> io::Result<Vec<Certificate>> {
    let Some(path) = variables.get("AWS_CA_BUNDLE") else { return Ok(Vec::new()) };
    let unreadable =
        |cause: String| invalid(format!("cannot read AWS_CA_BUNDLE ({path}): {cause}"));
    let pem = std::fs::read(path).map_err(|error| unreadable(error.to_string()))?;
    Certificate::from_pem_bundle(&pem).map_err(|error| unreadable(error.to_string()))
}

/// Refuses what the client would panic on. Returns whether the endpoint asks for plain HTTP.
fn check(variables: &Variables) -> io::Result<bool> {
    let mut is_plain_http = false;
    for (name, value) in variables.iter().filter(|(name, _)| key_named(name).is_some()) {
        if value.contains(char::is_control) && !name.ends_with("_CERTIFICATE") {
            return Err(invalid(format!("{name} holds a control character; set it again")));
        }
        let is_in_a_name = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if REGION.contains(&&name[..]) && !value.chars().all(is_in_a_name) {
            return Err(invalid(format!("{name} is not the name of a region, such as us-east-1")));
        }
        if ENDPOINT.contains(&&name[..]) {
            let url = Url::parse(value).ok().filter(|url| is_an_endpoint(url, value));
            let problem = || format!("{name} must have the form https://host or http://host:port");
            is_plain_http |= url.ok_or_else(|| invalid(problem()))?.scheme() == "http";
        }
    }
    Ok(is_plain_http)
}

/// One with a password is refused, because error messages give the endpoint.
fn is_an_endpoint(url: &Url, text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.~:/[]".contains(c);
    matches!(url.scheme(), "http" | "https") && text.contains("://") && text.chars().all(is_plain)
}
