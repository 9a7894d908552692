//! The name of a prefix of a bucket.

use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

const SCHEME: &str = "s3://";

/// `s3://bucket/prefix`, without a slash at its end. The prefix may be empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BucketUrl(String);

impl BucketUrl {
    /// Whether `path` is meant as a URL, be it a valid one or not.
    pub fn is_meant(path: &Path) -> bool {
        let start = path.as_os_str().as_bytes().get(..SCHEME.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(SCHEME.as_bytes()))
    }

    /// The error does not repeat `path`, where somebody may have put a key.
    pub fn parse(path: &Path) -> Result<Self, &'static str> {
        let text = path.to_str().filter(|_| Self::is_meant(path));
        let rest = text.and_then(|text| text.get(SCHEME.len()..));
        let rest = rest.ok_or("an S3 URL has the form s3://bucket/prefix")?.trim_end_matches('/');
        if rest.contains(['@', '?']) {
            return Err("an S3 URL takes no credentials and no parameters; \
                        give them in AWS_ACCESS_KEY_ID and the other AWS variables");
        }
        let is_plain = |part: &str, others: &str| {
            !matches!(part, "" | "." | "..")
                && part.chars().all(|c| c.is_ascii_alphanumeric() || others.contains(c))
        };
        let mut parts = rest.split('/');
        if !parts.next().is_some_and(|bucket| is_plain(bucket, "-._")) {
            return Err("an S3 URL starts with a bucket's name, as in s3://bucket/prefix; \
                        a server's address goes in AWS_ENDPOINT_URL");
        }
        if !parts.all(|part| is_plain(part, "-._=")) {
            return Err("the prefix of an S3 URL takes letters, digits and -._= \
                        with single slashes between its parts");
        }
        Ok(Self(format!("{SCHEME}{rest}")))
    }

    pub(crate) fn simulated() -> Self {
        Self(format!("{SCHEME}simulated"))
    }

    /// The bucket's name.
    pub fn bucket(&self) -> &str {
        self.parts().0
    }

    /// The full name, within the bucket, of the object `name`.
    pub fn key_of(&self, name: &str) -> String {
        match self.parts().1 {
            "" => name.to_owned(),
            prefix => format!("{prefix}/{name}"),
        }
    }

    /// The URL of the object, or of the longer prefix, `name`.
    pub fn join(&self, name: &str) -> PathBuf {
        self.as_path().join(name)
    }

    /// For wherever a tier's path is given.
    pub fn as_path(&self) -> &Path {
        Path::new(&self.0)
    }

    fn parts(&self) -> (&str, &str) {
        let rest = &self.0[SCHEME.len()..];
        rest.split_once('/').unwrap_or((rest, ""))
    }
}

impl fmt::Display for BucketUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<BucketUrl, &'static str> {
        BucketUrl::parse(Path::new(text))
    }

    #[test]
    fn an_s3_url_has_one_spelling() {
        let url = parse("S3://cold/app/v=1//").unwrap();
        assert_eq!(url.to_string(), "s3://cold/app/v=1");
        assert_eq!((url.bucket(), &url.key_of("x")[..]), ("cold", "app/v=1/x"));
        assert_eq!(parse("s3://cold/").unwrap().key_of("x"), "x");
    }

    #[test]
    fn a_flawed_s3_url_is_refused_without_being_repeated() {
        let flawed = [
            "s3://",
            "s3:///hush",
            "s3://key:hush@cold/app",
            "s3://key:hu/sh@cold/app",
            "s3://cold/app?secret=hush",
            "s3://localhost:9000/hush",
            "s3://cold/../hush",
            "s3://cold//hush",
            "s3://cold/hush hush",
        ];
        for text in flawed {
            assert!(!parse(text).unwrap_err().contains("hush"), "{text}");
        }
    }
}
