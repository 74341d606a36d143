//! The futures of `lock` and `lock_owned`.

use alloc::sync::Arc;
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::FusedFuture;

use crate::api::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::mutex::Mutex;
use crate::observe::Caller;
use crate::raw::Wait;

/// The future of [`Mutex::lock`]. It is `Unpin`, and panics if polled after it has completed.
#[must_use = "futures do nothing unless polled"]
pub struct Lock<'a, T: ?Sized> {
    wait: Wait<&'a Mutex<T>>,
}

impl<'a, T: ?Sized> Lock<'a, T> {
    #[inline]
    pub(crate) fn new(mutex: &'a Mutex<T>, caller: Caller) -> Self {
        Self { wait: Wait::new(mutex, caller) }
    }
}

impl<'a, T: ?Sized> Future for Lock<'a, T> {
    type Output = MutexGuard<'a, T>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.wait.poll(cx).map(MutexGuard::new)
    }
}

impl<T: ?Sized> FusedFuture for Lock<'_, T> {
    fn is_terminated(&self) -> bool {
        self.wait.is_finished()
    }
}

impl<T: ?Sized> fmt::Debug for Lock<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lock").finish_non_exhaustive()
    }
}

/// The future of [`Mutex::lock_owned`]. It is `Unpin`, and panics if polled after it has
/// completed.
#[must_use = "futures do nothing unless polled"]
pub struct OwnedLock<T: ?Sized> {
    wait: Wait<Arc<Mutex<T>>>,
}

impl<T: ?Sized> OwnedLock<T> {
    #[inline]
    pub(crate) fn new(mutex: Arc<Mutex<T>>, caller: Caller) -> Self {
        Self { wait: Wait::new(mutex, caller) }
    }
}

impl<T: ?Sized> Future for OwnedLock<T> {
    type Output = OwnedMutexGuard<T>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.wait.poll(cx).map(OwnedMutexGuard::new)
    }
}

impl<T: ?Sized> FusedFuture for OwnedLock<T> {
    fn is_terminated(&self) -> bool {
        self.wait.is_finished()
    }
}

impl<T: ?Sized> fmt::Debug for OwnedLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedLock").finish_non_exhaustive()
    }
}
