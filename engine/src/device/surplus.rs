//! Free space that a tier occupies beyond its reserve, and could give back.

use super::Disk;

/// A tier's account of its free space.
pub(crate) trait FreeList {
    /// The bytes of the device that the tier takes, free ones too.
    fn occupied(&self) -> u64;

    /// The bytes that it could give back.
    fn surplus(&self) -> u64;

    fn watch(&mut self) -> &mut SurplusWatch;

    /// Discards one stretch of the surplus, of about `most` bytes at most, and returns its length.
    /// It returns 0 only if there is no surplus, or the device cannot discard.
    fn give_back(&mut self, disk: &Disk, most: u64) -> u64;
}

/// Follows a surplus. That grows when space is freed, so it is at its least just before.
#[derive(Default)]
pub(crate) struct SurplusWatch {
    least: Option<u64>,
    notify: Option<Box<dyn Fn() + Send>>,
}

impl SurplusWatch {
    /// Has `notify` called whenever freeing leaves a surplus.
    pub(crate) fn on_surplus(&mut self, notify: impl Fn() + Send + 'static) {
        self.notify = Some(Box::new(notify));
    }

    /// Takes the surplus before and after some space was freed.
    pub(crate) fn freed(&mut self, before: u64, after: u64) {
        self.least = Some(self.least.map_or(before, |least| least.min(before)));
        self.notify.iter().filter(|_| after > 0).for_each(|notify| notify());
    }

    /// How much of the `present` surplus has not been needed since the last call.
    pub(crate) fn take_unneeded(&mut self, present: u64) -> u64 {
        self.least.take().map_or(present, |least| least.min(present))
    }
}
