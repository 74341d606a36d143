//! The public futures, each of which is a name for a private one.

/// Declares a future that gives what `$inner` gives, passed through `$wrap`.
macro_rules! future {
    (
        $(#[$doc:meta])*
        $name:ident<$($life:lifetime,)* $t:ident $(: ?$sized:ident)?>($inner:ty)
            -> $output:ty = $wrap:expr
    ) => {
        $(#[$doc])*
        #[must_use = "futures do nothing unless polled"]
        pub struct $name<$($life,)* $t $(: ?$sized)?>(pub(crate) $inner);

        impl<$($life,)* $t $(: ?$sized)?> Future for $name<$($life,)* $t> {
            type Output = $output;

            #[inline(always)]
            fn poll(
                self: core::pin::Pin<&mut Self>,
                cx: &mut core::task::Context<'_>,
            ) -> core::task::Poll<Self::Output> {
                // SAFETY: the field is pinned with the future, which has no `Drop` or `Unpin` of
                // its own and never moves it.
                unsafe { self.map_unchecked_mut(|this| &mut this.0) }.poll(cx).map($wrap)
            }
        }

        impl<$($life,)* $t $(: ?$sized)?> futures_core::FusedFuture for $name<$($life,)* $t> {
            fn is_terminated(&self) -> bool {
                futures_core::FusedFuture::is_terminated(&self.0)
            }
        }

        impl<$($life,)* $t $(: ?$sized)?> core::fmt::Debug for $name<$($life,)* $t> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}
