//! Running a test's code in the middle of a read.

use parking_lot::Mutex;

/// What [`Machine::on_read`](super::Machine::on_read) calls, with the disk's name.
pub type ReadHook = Box<dyn FnMut(&str) + Send>;

/// Holds a hook that may do I/O, or replace itself. It is neither run nor dropped under the lock.
#[derive(Default)]
pub(super) struct HookSlot(Mutex<Slot>);

#[derive(Default)]
struct Slot {
    hook: Option<ReadHook>,
    running: bool,
    replaced: bool,
}

impl HookSlot {
    pub(super) fn set(&self, hook: Option<ReadHook>) {
        let mut slot = self.0.lock();
        slot.replaced = true;
        let _old = std::mem::replace(&mut slot.hook, hook);
        drop(slot);
    }

    pub(super) fn call(&self, disk: &str) {
        let mut slot = self.0.lock();
        if slot.running {
            return;
        }
        let Some(mut hook) = slot.hook.take() else { return };
        (slot.running, slot.replaced) = (true, false);
        drop(slot);

        hook(disk);

        let mut slot = self.0.lock();
        slot.running = false;
        if !slot.replaced {
            slot.hook = Some(hook);
        }
    }
}
