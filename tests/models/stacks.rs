//! Reuses the stacks of loom's threads. Loom maps and unmaps one for each thread of each execution,
//! which would take over a third of its time. A program that links this crate calls these two
//! functions in place of the C library's.

#![cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64", not(miri)))]

use std::cell::Cell;

use libc::{c_int, c_void, off_t};

#[derive(Clone, Copy)]
struct Stack {
    start: *mut c_void,
    length: usize,
    is_free: bool,
}

thread_local! {
    /// The first stacks that this thread has mapped. They are never unmapped.
    static STACKS: [Cell<Option<Stack>>; 8] = const { [const { Cell::new(None) }; 8] };
}

/// Turns a stack that is `wanted` from free to taken, or back.
fn flip(wanted: impl Fn(Stack) -> bool) -> Option<*mut c_void> {
    STACKS.with(|stacks| {
        let slot = stacks.iter().find(|slot| slot.get().is_some_and(&wanted))?;
        let stack = slot.get()?;
        slot.set(Some(Stack { is_free: !stack.is_free, ..stack }));
        Some(stack.start)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mmap(
    hint: *mut c_void,
    length: usize,
    access: c_int,
    flags: c_int,
    file: c_int,
    offset: off_t,
) -> *mut c_void {
    let is_stack = flags & libc::MAP_STACK != 0;
    flip(|stack| is_stack && stack.is_free && stack.length == length).unwrap_or_else(|| {
        // SAFETY: the caller's promise. This is the C library's other name for the function.
        let start = unsafe { libc::mmap64(hint, length, access, flags, file, offset) };
        if is_stack && start != libc::MAP_FAILED {
            let stack = Some(Stack { start, length, is_free: false });
            STACKS.with(|all| all.iter().find(|slot| slot.get().is_none()).map(|it| it.set(stack)));
        }
        start
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn munmap(start: *mut c_void, length: usize) -> c_int {
    match flip(|stack| stack.start == start && !stack.is_free) {
        Some(_) => 0,
        // SAFETY: the caller's promise.
        None => unsafe { libc::syscall(libc::SYS_munmap, start, length) as c_int },
    }
}
