//! Giving the allocator's unused memory back to the kernel.

#![allow(unsafe_code, reason = "`malloc_trim` has no safe wrapper")]

/// Releases the whole pages that glibc keeps free between allocations. It would otherwise keep, for
/// each thread, the most that the thread ever held. With another allocator it does nothing.
pub fn release_free_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes the allocator's own locks, and touches no memory that is in use.
    unsafe {
        nix::libc::malloc_trim(0);
    }
}
