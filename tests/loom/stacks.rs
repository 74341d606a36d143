//! Reuses the stacks of loom's threads.
//!
//! Loom maps, guards and unmaps a stack for each thread of each execution, which takes longer than
//! the execution does, and it has no setting for that. So this program defines those three calls
//! itself. They pass everything on to the C library, except for a stack. Only loom asks them
//! for one: `std` calls `mmap64`, and the C library keeps to its own functions.

#![cfg(all(target_os = "linux", target_env = "gnu"))]
#![cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::{mem, ptr};

type Address = *mut c_void;
type Map = unsafe extern "C" fn(Address, usize, c_int, c_int, c_int, i64) -> Address;
type Protect = unsafe extern "C" fn(Address, usize, c_int) -> c_int;
type Unmap = unsafe extern "C" fn(Address, usize) -> c_int;

const MAP_STACK: c_int = 0x20000;
const MAP_FAILED: Address = ptr::without_provenance_mut(usize::MAX);
const RTLD_NEXT: Address = ptr::without_provenance_mut(usize::MAX);

#[derive(Clone, Copy)]
struct Stack {
    start: Address,
    len: usize,
    /// Whether it has been given back before, and so has its guard page.
    is_guarded: bool,
    is_free: bool,
}

thread_local! {
    // This has no destructor, since the end of a thread calls `munmap` too.
    static STACKS: [Cell<Option<Stack>>; loom::MAX_THREADS] =
        const { [const { Cell::new(None) }; loom::MAX_THREADS] };
}

/// Finds the first stack that is `wanted`, and applies `change` to it.
fn find(wanted: impl Fn(&Stack) -> bool, change: impl FnOnce(Stack) -> Stack) -> Option<Stack> {
    STACKS.with(|stacks| {
        let (cell, stack) = stacks.iter().find_map(|it| Some((it, it.get().filter(&wanted)?)))?;
        cell.replace(Some(change(stack)))
    })
}

/// # Safety
/// The C library's function `name` has the type `F`.
unsafe fn original<F>(name: &CStr) -> F {
    unsafe extern "C" {
        fn dlsym(handle: Address, name: *const c_char) -> Address;
    }
    // SAFETY: the caller's promise.
    unsafe { mem::transmute_copy(&dlsym(RTLD_NEXT, name.as_ptr())) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mmap(
    at: Address,
    len: usize,
    access: c_int,
    flags: c_int,
    file: c_int,
    offset: i64,
) -> Address {
    let is_stack = flags & MAP_STACK != 0;
    let fits = |stack: &Stack| is_stack && stack.is_free && stack.len == len;
    if let Some(stack) = find(fits, |stack| Stack { is_free: false, ..stack }) {
        return stack.start;
    }
    // SAFETY: it has this function's type and contract.
    let start = unsafe { original::<Map>(c"mmap")(at, len, access, flags, file, offset) };
    STACKS.with(|stacks| {
        let room = stacks.iter().find(|cell| cell.get().is_none());
        if let Some(room) = room.filter(|_| is_stack && start != MAP_FAILED) {
            room.set(Some(Stack { start, len, is_guarded: false, is_free: false }));
        }
    });
    start
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mprotect(start: Address, len: usize, access: c_int) -> c_int {
    let kept = find(|stack| stack.start == start && stack.is_guarded, |stack| stack);
    // SAFETY: it has this function's type and contract.
    kept.map_or_else(|| unsafe { original::<Protect>(c"mprotect")(start, len, access) }, |_| 0)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn munmap(start: Address, len: usize) -> c_int {
    let free = |stack| Stack { is_guarded: true, is_free: true, ..stack };
    let kept = find(|stack| stack.start == start, free);
    // SAFETY: it has this function's type and contract.
    kept.map_or_else(|| unsafe { original::<Unmap>(c"munmap")(start, len) }, |_| 0)
}
