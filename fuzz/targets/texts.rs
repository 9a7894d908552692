//! What users write: imports, traces, job files, requests, arguments, URLs and AWS profiles.
#![no_main]

// Taken as a file, so that no client is built and the machine's own settings are never read.
#[path = "../../devices/src/bucket/s3/configuration.rs"]
mod configuration;

/// It is asked only about the caller's own settings, and here there are none.
mod client {
    pub(crate) fn key_named(_: &str) -> Option<()> {
        None
    }
}

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use thermocline::mutation::{Case, Parsers};
use thermocline_cli::fuzzing::{in_a_file, texts};
use thermocline_devices::BucketUrl;

use crate::configuration::{Variables, gather};

thermocline_fuzz::target!(parsers(), 8 << 20);

fn parsers() -> Parsers {
    let url = Case::new(b"S3://cold/app/v=1/", bucket_url);
    let profile = "\u{feff}# mine\r\n[profile lab]\nregion = eu-west-1\ns3 =\n  a = b\n\
                   [lab]\naws_access_key_id=dummy\naws_secret_access_key = a#b;c=\n";
    let mut parsers = texts();
    parsers.push(("bucket_urls", vec![url]));
    parsers.push(("aws_profiles", vec![Case::new(profile.as_bytes(), aws_profile)]));
    parsers
}

/// One that is accepted has one spelling.
fn bucket_url(bytes: &[u8]) -> bool {
    let Ok(url) = BucketUrl::parse(Path::new(OsStr::from_bytes(bytes))) else { return false };
    assert_eq!(BucketUrl::parse(url.as_path()).as_ref(), Ok(&url));
    assert_eq!(url.join("x"), Path::new(&format!("s3://{}/{}", url.bucket(), url.key_of("x"))));
    true
}

fn aws_profile(bytes: &[u8]) -> bool {
    in_a_file(bytes, |path| {
        let files = ["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"];
        let mut environment =
            Variables::from(files.map(|it| (it.into(), path.display().to_string())));
        environment.insert("AWS_PROFILE".into(), "lab".into());
        gather(environment, &Variables::new()).is_ok()
    })
}
