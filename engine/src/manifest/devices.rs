//! What a store is given from outside, so that a simulation can give it something else.

use std::sync::Arc;

use thermocline_devices::{Device, Staging};

use super::Claimant;
use crate::Result;
use crate::device::StorageHandle;
use crate::ids::StoreId;

/// Opens staging of the given size. It is called only once the tiers have been checked.
pub(crate) type OpenStaging<'a> = Box<dyn FnOnce(usize) -> Result<Box<dyn Staging>> + 'a>;

pub(crate) struct Devices<'a> {
    pub(crate) fast: Arc<dyn Device>,
    pub(crate) slow: StorageHandle,
    pub(crate) staging: OpenStaging<'a>,
    /// `None` if the store has no directory.
    pub(crate) claimant: Option<Box<dyn Claimant + 'a>>,
    /// Random, for the store if it has to be created.
    pub(crate) new_id: StoreId,
    /// Without threads, background work happens only when a caller steps it or has to wait for it.
    pub(crate) threads: bool,
}
