//! The allocator. The C library's keeps so much of what threads have freed that a flood takes it past `--max-memory`.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay` of `mimalloc.h`, which the bindings leave unnamed.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

/// By default freed pages are kept for a second, in which a flood frees a third of the cap. Call it first in `main`.
#[expect(unsafe_code, reason = "the option has no safe setter")]
pub fn return_memory_at_once() {
    // SAFETY: it takes two numbers and checks their range. It must not race, and there is no other thread yet.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, 0) }
}
