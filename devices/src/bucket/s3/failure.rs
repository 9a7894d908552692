//! Saying why a request failed, without what the server sent back.
//!
//! The body of a refusal can repeat the request, with its access key and its session token. Only
//! its error code is passed on.

use std::error::Error;
use std::io::{self, ErrorKind};

use url::Url;

/// What the client puts before a reply's body.
const STATUS: &str = "status code: ";
const BODY: &str = "error response: ";

pub(super) fn explain(error: object_store::Error) -> io::Error {
    let text = error.to_string();
    let code = text.split_once("<Code>").and_then(|(_, rest)| rest.split_once("</Code>"));
    let code = code.map(|(code, _)| code).filter(|code| code.chars().all(char::is_alphanumeric));
    let status = text.split_once(STATUS).and_then(|(_, rest)| rest.split(':').next());
    let (kind, advice) = match (status.and_then(|status| status.get(..3)), code) {
        (_, Some("NoSuchBucket")) => (ErrorKind::Other, "; create the bucket, or check its name"),
        (Some("404"), Some("NoSuchKey")) => (ErrorKind::NotFound, ""),
        (Some("416"), _) => (ErrorKind::UnexpectedEof, ""),
        (Some("401" | "403"), _) => (ErrorKind::PermissionDenied, "; check the AWS credentials"),
        _ => (ErrorKind::Other, ""),
    };
    let code = code.map(|code| format!(" ({code})")).unwrap_or_default();
    let message = match status {
        Some(status) => format!("the server answered {status}{code}{advice}"),
        None if text.contains(BODY) => format!("the server reported an error{code}"),
        None => without_a_reply(&error, &text),
    };
    // With no key anywhere, the client asks the machine's metadata service for one.
    match text.contains("/latest/api/token") {
        true => io::Error::other(
            "no AWS credentials were found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
        ),
        false => io::Error::new(kind, message),
    }
}

fn without_a_reply(error: &dyn Error, text: &str) -> String {
    let root = std::iter::successors(error.source(), |error| (*error).source()).last();
    let url = text.split_whitespace().find_map(|word| Url::parse(word).ok().filter(Url::has_host));
    match (url, root) {
        (Some(url), Some(root)) => {
            format!("no answer from {}: {root}", url.origin().ascii_serialization())
        }
        _ => text.trim_start_matches("Generic S3 error: ").into(),
    }
}
