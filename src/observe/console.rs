//! The spans and events by which tokio-console knows a resource. The names are its protocol, and
//! the attributes are those of tokio's own locks.

use core::panic::{AssertUnwindSafe, Location};
use std::sync::OnceLock;

use tracing::{Span, trace, trace_span};

use crate::sys::{Access, LockKind};

/// The filter that console-subscriber advises lets only `tokio` and `runtime` through.
const TARGET: &str = "runtime::resource";

/// Changes the attributes of the resource whose span is entered.
macro_rules! update {
    ($($fields:tt)+) => { trace!(target: "runtime::resource::state_update", $($fields)+) };
}

/// The part that lives in a reader's guard.
#[derive(Default)]
pub(crate) struct CountedRead {
    /// Whether the reader was reported as it came, so that the count never goes below zero.
    is_counted: bool,
}

/// A lock. Its constructor is `const`, so the span waits for the first use that a subscriber sees.
pub(crate) struct Resource {
    kind: LockKind,
    made_at: &'static Location<'static>,
    /// The wrapper keeps the auto traits of the guards as they are without this feature.
    span: OnceLock<AssertUnwindSafe<Span>>,
}

impl Resource {
    #[track_caller]
    pub(crate) const fn new(kind: LockKind) -> Self {
        Self { kind, made_at: Location::caller(), span: OnceLock::new() }
    }

    pub(crate) fn copy_origin(&mut self, other: &Self) {
        self.made_at = other.made_at;
    }

    fn span(&self) -> Option<&Span> {
        if self.span.get().is_none() {
            // Not `get_or_init`, which would hold a lock while the subscriber runs.
            let span = trace_span!(
                target: TARGET,
                parent: None,
                "runtime.resource",
                concrete_type = if self.kind == LockKind::Mutex { "Mutex" } else { "RwLock" },
                kind = "Sync",
                loc.file = self.made_at.file(),
                loc.line = self.made_at.line(),
                loc.col = self.made_at.column(),
            );
            if span.is_disabled() {
                return None;
            }
            if let LockKind::RwLock { max_readers } = self.kind {
                let _entered = span.enter();
                update!(max_readers);
                update!(write_locked = false);
                update!(current_readers = 0_u32);
            }
            _ = self.span.set(AssertUnwindSafe(span));
        }
        self.span.get().map(|span| &span.0)
    }

    /// For the sole holder, before it unlocks, or the report could overtake the next holder's.
    pub(crate) fn release(&self) {
        self.report(self.kind.sole_access(), false);
    }

    pub(crate) fn release_shared(&self, read: &CountedRead) {
        if read.is_counted {
            self.report(Access::Read, false);
        }
    }

    pub(crate) fn downgrade(&self, read: &mut CountedRead) {
        self.report(Access::Write, false);
        read.is_counted = self.report(Access::Read, true);
    }

    /// Says whether there is a span to report to.
    fn report(&self, access: Access, holds: bool) -> bool {
        let Some(span) = self.span.get() else { return false };
        let _entered = span.enter();
        match access {
            Access::Lock => update!(locked = holds),
            Access::Write => update!(write_locked = holds, write_locked.op = "override"),
            Access::Read => {
                update!(
                    current_readers = 1_u32,
                    current_readers.op = if holds { "add" } else { "sub" }
                )
            }
        }
        true
    }
}

/// An attempt, from the first poll that leaves it waiting.
#[derive(Default)]
pub(crate) struct Operation {
    span: Option<AssertUnwindSafe<Span>>,
}

impl Operation {
    pub(crate) fn pending(&mut self, resource: &Resource, access: Access) {
        let Some(resource) = resource.span() else { return };
        let _resource = resource.enter();
        let source = match access {
            Access::Lock => "Mutex::lock",
            Access::Read => "RwLock::read",
            Access::Write => "RwLock::write",
        };
        let span = self.span.get_or_insert_with(|| {
            let span =
                trace_span!(target: TARGET, "runtime.resource.async_op", source, inherits_child_attrs = false);
            AssertUnwindSafe(span)
        });
        report_poll(span, false);
    }

    pub(crate) fn acquired(&mut self, resource: &Resource) {
        self.finish(resource, resource.kind.sole_access());
    }

    pub(crate) fn acquired_shared(&mut self, resource: &Resource, read: &mut CountedRead) {
        read.is_counted = self.finish(resource, Access::Read);
    }

    /// Says whether the holder was reported.
    fn finish(&mut self, resource: &Resource, access: Access) -> bool {
        if let Some((resource, span)) = resource.span().zip(self.span.take()) {
            resource.in_scope(|| report_poll(&span, true));
        }
        resource.report(access, true)
    }

    /// Dropping the result ends the operation.
    pub(crate) fn leave(&mut self) -> impl Sized + use<> {
        self.span.take()
    }
}

/// This is what ties the operation to the current task.
fn report_poll(operation: &Span, is_ready: bool) {
    operation.in_scope(|| trace!(target: "runtime::resource::poll_op", op_name = "poll", is_ready));
}
