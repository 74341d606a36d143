//! The spans and events by which tokio-console knows a resource. The names are its protocol.

use core::panic::{AssertUnwindSafe, Location};
use std::sync::OnceLock;

use tracing::{Span, trace, trace_span};

/// A mutex. Its constructor is `const`, so the span waits for the first use that a subscriber sees.
pub(crate) struct Resource {
    made_at: &'static Location<'static>,
    /// The wrapper keeps the auto traits of the guards as they are without this feature.
    span: OnceLock<AssertUnwindSafe<Span>>,
}

impl Resource {
    #[track_caller]
    pub(crate) const fn new() -> Self {
        Self { made_at: Location::caller(), span: OnceLock::new() }
    }

    fn span(&self) -> Option<&Span> {
        if self.span.get().is_none() {
            // Not `get_or_init`, which would hold a lock while the subscriber runs.
            let span = trace_span!(
                parent: None,
                "runtime.resource",
                concrete_type = "Mutex",
                kind = "Sync",
                loc.file = self.made_at.file(),
                loc.line = self.made_at.line(),
                loc.col = self.made_at.column(),
            );
            if !span.is_disabled() {
                _ = self.span.set(AssertUnwindSafe(span));
            }
        }
        self.span.get().map(|span| &span.0)
    }

    /// Reports first, or the report could overtake the next holder's.
    pub(crate) fn release(&self, unlock: impl FnOnce()) {
        struct Finally<F: FnOnce()>(Option<F>);

        impl<F: FnOnce()> Drop for Finally<F> {
            fn drop(&mut self) {
                self.0.take().into_iter().for_each(|call| call());
            }
        }

        let _unlock = Finally(Some(unlock));
        if let Some(span) = self.span.get() {
            report_state(span, false);
        }
    }
}

fn report_state(resource: &Span, locked: bool) {
    resource.in_scope(|| trace!(target: "runtime::resource::state_update", locked));
}

/// An attempt, from the first poll that leaves it waiting.
#[derive(Default)]
pub(crate) struct Operation(Option<AssertUnwindSafe<Span>>);

impl Operation {
    pub(crate) fn pending(&mut self, resource: &Resource) {
        let Some(resource) = resource.span() else { return };
        let _resource = resource.enter();
        let span = self.0.get_or_insert_with(|| {
            AssertUnwindSafe(trace_span!(
                "runtime.resource.async_op",
                source = "Mutex::lock",
                inherits_child_attrs = false,
            ))
        });
        report_poll(span, false);
    }

    pub(crate) fn acquired(&mut self, resource: &Resource) {
        let Some(resource) = resource.span() else { return };
        if let Some(span) = self.0.take() {
            resource.in_scope(|| report_poll(&span, true));
        }
        report_state(resource, true);
    }
}

/// This is what ties the operation to the current task.
fn report_poll(operation: &Span, is_ready: bool) {
    operation.in_scope(|| trace!(target: "runtime::resource::poll_op", op_name = "poll", is_ready));
}
