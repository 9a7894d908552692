//! Building the client: its address, its timeouts and its retries.

use std::io;
use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::{BackoffConfig, Certificate, ClientOptions, RetryConfig};
use url::Url;

use super::configuration::{ENDPOINT, REGION, Variables, invalid};
use crate::BucketUrl;

/// For a connection, and for a whole request. `AWS_CONNECT_TIMEOUT` and `AWS_TIMEOUT` change them.
const TIMEOUTS: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(15));
/// A caller is waiting, so a request gives up within seconds. The engine tries its own work again.
const RETRIES: usize = 6;
const PAUSES: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(2));
/// No retry starts later than this.
const PATIENCE: Duration = Duration::from_secs(20);

pub(super) fn build(url: &BucketUrl, variables: &Variables) -> io::Result<AmazonS3> {
    let is_plain_http = check(variables)?;
    let options = ClientOptions::new()
        .with_connect_timeout(TIMEOUTS.0)
        .with_timeout(TIMEOUTS.1)
        .with_allow_http(is_plain_http);
    let options =
        authorities(variables)?.into_iter().fold(options, ClientOptions::with_root_certificate);
    let backoff = BackoffConfig { init_backoff: PAUSES.0, max_backoff: PAUSES.1, base: 3.0 };
    let retry = RetryConfig { backoff, max_retries: RETRIES, retry_timeout: PATIENCE };
    let mut builder = AmazonS3Builder::new().with_client_options(options).with_retry(retry);
    for (name, value) in variables {
        if let Some(key) = key_named(name) {
            builder = builder.with_config(key, value);
        }
    }
    builder.with_bucket_name(url.bucket()).build().map_err(|error| invalid(error.to_string()))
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
