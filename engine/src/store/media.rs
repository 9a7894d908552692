//! What a store is given from outside, so that a simulation can give it something else.

use std::sync::Arc;

use thermocline_devices::{BucketSettings, Device, Staging};

use crate::Result;
use crate::base::{Backing, StoreId};

/// Opens staging of the given size. It is called only once the tiers have been checked.
pub(crate) type OpenStaging<'a> = Box<dyn FnOnce(usize) -> Result<Box<dyn Staging>> + 'a>;

pub(crate) struct Media<'a> {
    pub(crate) fast: Arc<dyn Device>,
    pub(crate) slow: Backing,
    pub(crate) staging: OpenStaging<'a>,
    /// Random, for the store if it has to be created.
    pub(crate) new_id: StoreId,
    /// Without threads, background work happens only when a caller steps it or has to wait for it.
    pub(crate) threads: bool,
}

/// How the tiers are opened.
#[derive(Clone, Debug)]
pub(crate) struct FileSettings {
    pub(crate) uring: bool,
    pub(crate) direct: bool,
    pub(crate) bucket: BucketSettings,
    pub(crate) wrap_slow: Option<Wrapper>,
}

impl Default for FileSettings {
    fn default() -> Self {
        Self { uring: true, direct: true, bucket: BucketSettings::default(), wrap_slow: None }
    }
}

#[derive(Clone)]
pub(crate) struct Wrapper(pub(crate) Arc<Wrap>);

type Wrap = dyn Fn(Arc<dyn Device>) -> Arc<dyn Device> + Send + Sync;

impl std::fmt::Debug for Wrapper {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Wrapper")
    }
}
