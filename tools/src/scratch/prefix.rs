//! A prefix of a bucket that is ours alone.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use thermocline_devices::{Bucket, BucketSettings, BucketUrl, open_bucket};

use crate::terminal::console;
use crate::terminal::exit::Failure;

/// Its objects are deleted when it is dropped.
pub(super) struct NewPrefix(Arc<dyn Bucket>);

impl NewPrefix {
    /// Draws a name under `url`.
    pub(super) fn under(url: &Path) -> Result<Self> {
        let parse = |url: &Path| BucketUrl::parse(url).map_err(|it| Failure::Usage(it.into()));
        let url = parse(&parse(url)?.join(&format!("thermocline-{:016x}", random_number())))?;
        let bucket = open_bucket(&url, &BucketSettings::default())
            .map_err(|cause| Failure::Usage(cause.to_string()))?;
        bucket.list("", None).with_context(|| format!("cannot list {url}"))?;
        Ok(Self(bucket))
    }

    pub(super) fn path(&self) -> PathBuf {
        self.0.url().as_path().into()
    }

    fn empty(&self) -> io::Result<()> {
        let mut next = None;
        loop {
            let page = self.0.list("", next)?;
            self.0.delete(&page.objects.into_iter().map(|(name, _)| name).collect::<Vec<_>>())?;
            next = page.next;
            if next.is_none() {
                return Ok(());
            }
        }
    }
}

impl Drop for NewPrefix {
    fn drop(&mut self) {
        if let Err(error) = self.empty() {
            console::note(format_args!("cannot remove {}: {error}", self.0.url()));
        }
    }
}

/// From the system, so that two runs with one seed do not share a prefix.
fn random_number() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ())
}
