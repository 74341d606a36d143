//! Calling a user's async closure so that the compiler can tell when the caller is `Send`.
//!
//! The plain way is the bound `F: AsyncFnOnce(&mut T)` alone. A future that awaits such a call has
//! a field of the type "whatever `F` returns for a `&mut T`". To decide whether a spawned task is
//! `Send`, the compiler forgets how the lifetimes in `F` and `T` are related, and can then no
//! longer work that type out. So if `T` has a lifetime in it, as `Vec<&'static str>` and
//! `Box<dyn Trait>` do, the task fails with "implementation of `AsyncFnOnce` is not general
//! enough".
//!
//! The second bound, `F: FnOnce(&'a mut T) -> Fut`, makes that type a parameter, which is worked
//! out where the user writes the call. Every async closure and `async fn` meets both bounds. The
//! `AsyncFnOnce` bound has to come first, or the compiler takes the closure's signature from the
//! other.

use core::ptr;

/// Calls `section` on `data`. The future borrows `data`, for less time than `'a` may last.
pub(crate) fn call<'a, 'data, T, F, Fut>(
    section: F,
    data: &'data mut T,
) -> impl Future<Output = Fut::Output> + use<'a, 'data, T, F, Fut>
where
    T: ?Sized + 'a,
    F: AsyncFnOnce(&mut T) -> Fut::Output + FnOnce(&'a mut T) -> Fut,
    Fut: Future,
{
    // SAFETY: the reference is not used after `'data`. The first bound says that `section` accepts
    // a borrow however short it is, and that its output does not depend on that borrow. So it can
    // keep the reference only in the future that it returns. The return type hides that future and
    // captures `'data`, so the caller cannot poll or drop it any later. That type must not promise
    // `+ 'a`, or the borrow checker could let `'data` end first.
    let data: &'a mut T = unsafe { &mut *ptr::from_mut(data) };
    section(data)
}
