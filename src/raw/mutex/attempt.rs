//! One wait for the mutex, from its first poll until it has the lock or is cancelled.

use core::mem;
use core::task::{Context, Poll, Waker, ready};

use super::policy::{self, FastPath, Kept, Tried, Wakes};
use super::try_lock::{has_waiter, try_lock_slow};
use super::{barging, wake};
use crate::observe::{Access, Joiner};
use crate::raw::acquire::budget::NO_LIMIT;
use crate::raw::acquire::{Acquisition, Sole, WaitState, Yielded};
use crate::raw::queue::{
    Fairness, Flag, Joined, Node, Place, Priority, Queue, Registered, Registration, Value,
};

/// One pass through the paper's Try section.
///
/// Every unsafe method here asks the same of its caller, which is the Handle invariant: `queue` is
/// the only queue that this attempt has been used with.
// The tag and `Yielded` fill one word. Moving a future just after a smaller write stalls the
// processor.
#[cfg_attr(target_pointer_width = "64", repr(u32))]
#[cfg_attr(not(target_pointer_width = "64"), repr(u16))]
pub(crate) enum Attempt {
    Outside(Yielded),
    Queued(Yielded, Queued),
    /// Has the lock, but has not handed it to its caller yet.
    Holding(Node),
}

// SAFETY: Token. The hold is the name of the holder's node.
unsafe impl Acquisition for Attempt {
    type Raw = Queue;
    type Hold = Node;
    type Record = Sole;
    const ACCESS: Access = Access::Lock;

    fn new(yielded: Yielded) -> Self {
        Self::Outside(yielded)
    }

    // Left to itself the compiler keeps this a call, which slows an uncontended lock.
    #[inline(always)]
    unsafe fn poll(&mut self, queue: &Queue, cx: &mut Context, by: Joiner) -> Poll<Node> {
        // SAFETY: Handle. `arrive` gives the queue's own fairness.
        unsafe {
            match self {
                Self::Outside(yielded) => match (ready!(arrive(queue, yielded, cx)), *yielded) {
                    (Arrival::Taken(holder), _) => Poll::Ready(holder),
                    (Arrival::Join(fairness), yielded) => {
                        self.join(queue, fairness, yielded, cx, by)
                    }
                },
                Self::Queued(..) => self.resume(queue, cx),
                Self::Holding(holder) => Poll::Ready(*holder),
            }
        }
    }

    #[inline]
    unsafe fn keep(&mut self, holder: Node) -> bool {
        matches!(mem::replace(self, Self::Holding(holder)), Self::Holding(_))
    }

    fn state(&self) -> WaitState {
        match self {
            Self::Outside(_) => WaitState::Outside,
            Self::Queued(_, me) if me.registration.is_asleep() => WaitState::Queued,
            Self::Queued(..) | Self::Holding(_) => WaitState::Yielding,
        }
    }

    #[inline(never)]
    unsafe fn cancel(&mut self, queue: &Queue) {
        match mem::replace(self, Self::new(Yielded::No)) {
            Self::Queued(_, mut me) => {
                // SAFETY: Handle. Ours is the only copy of the process now.
                let (_dropped_last, wakes, _) = unsafe { me.abort(queue, false) };
                wakes.raise();
            }
            // SAFETY: Token. The attempt held the lock, and no longer says so.
            Self::Holding(holder) => unsafe { unlock_unused(queue, holder) },
            Self::Outside(_) => {}
        }
    }

    #[inline]
    fn try_take(queue: &Queue) -> Option<Node> {
        match policy::try_fast_path(queue, || NO_LIMIT) {
            FastPath::Taken(holder) => Some(holder),
            FastPath::Queue => try_lock_slow(queue, |wakes| wakes.raise()),
            FastPath::Gate(_) => None,
        }
    }

    #[inline]
    unsafe fn release(queue: &Queue, holder: Node) {
        // SAFETY: Token, by the caller's promise.
        unsafe { wake::unlock(queue, holder) }
    }

    fn fairness(_: &Queue, holder: Node) -> Fairness {
        holder.fairness()
    }
}

/// [`wake::unlock`], kept out of the way of the abort beside it.
///
/// # Safety
/// As for that function.
#[cold]
unsafe fn unlock_unused(queue: &Queue, holder: Node) {
    // SAFETY: Token, by the caller's promise.
    unsafe { wake::unlock(queue, holder) }
}

/// What comes of trying for the lock without joining the queue.
#[derive(PartialEq)]
pub(super) enum Arrival {
    Taken(Node),
    Join(Fairness),
}

#[inline(always)]
pub(super) fn arrive(queue: &Queue, yielded: &mut Yielded, cx: &mut Context) -> Poll<Arrival> {
    match policy::try_fast_path(queue, || yielded.limit()) {
        FastPath::Taken(holder) => Poll::Ready(Arrival::Taken(holder)),
        FastPath::Queue => Poll::Ready(Arrival::Join(Fairness::Fifo)),
        FastPath::Gate(seen) => spin_or_yield(queue, seen, yielded, cx),
    }
}

/// Deals with a gate that held `seen`: spins if it is held, and may yield if it is open.
#[inline(never)]
fn spin_or_yield(
    queue: &Queue,
    seen: Value,
    yielded: &mut Yielded,
    cx: &mut Context,
) -> Poll<Arrival> {
    let before = *yielded;
    let spun = if seen.is_free() {
        Err(seen)
    } else {
        barging::spin_at_gate(queue, move || before.limit())
    };
    match spun {
        Ok(holder) => return Poll::Ready(Arrival::Taken(holder)),
        Err(gate) if gate.is_open() => ready!(yielded.yield_outside(cx, || has_waiter(queue))),
        Err(_) => {}
    }
    Poll::Ready(Arrival::Join(Fairness::Barging))
}

impl Attempt {
    /// Lines 2 to 4. A new predecessor's node nearly always holds nil, so this does not read it.
    ///
    /// # Safety
    /// As for [`wait`](Self::wait), but the attempt is outside. `fairness` is the queue's.
    #[inline(never)]
    unsafe fn join(
        &mut self,
        queue: &Queue,
        fairness: Fairness,
        yielded: Yielded,
        cx: &mut Context,
        by: Joiner,
    ) -> Poll<Node> {
        match by.join(|| queue.join(fairness)) {
            Joined::Behind(place) => {
                *self = Self::Queued(yielded, Queued::new(place, Priority::Normal))
            }
            Joined::Holder(holder) => return Poll::Ready(holder),
        }
        let Self::Queued(_, me) = self else { unreachable!("it has just joined") };
        // SAFETY: Handle. The process has just joined.
        unsafe {
            let is_asleep = me.sleep(queue, Value::NIL, cx.waker()) == Sleep::Began;
            if is_asleep && (fairness == Fairness::Fifo || !barging::gate(queue).is_open()) {
                return Poll::Pending;
            }
            self.wait(queue, cx, None)
        }
    }

    /// Line 6. A wake nearly always brings the token, and that needs none of the loop's registers.
    ///
    /// # Safety
    /// As for [`wait`](Self::wait).
    #[inline(never)]
    unsafe fn resume(&mut self, queue: &Queue, cx: &mut Context) -> Poll<Node> {
        let Self::Queued(_, me) = self else { unreachable!("the attempt is queued") };
        // SAFETY: Handle and Token. The token is taken only if the read has found it.
        unsafe {
            let process = queue.process(&mut me.place);
            match process.read() {
                Value::TOKEN => Poll::Ready(process.take_token()),
                seen => self.wait(queue, cx, Some(seen)),
            }
        }
    }

    /// The loop of lines 4 to 6. `seen` is what the node ahead holds, if that has just been read.
    ///
    /// # Safety
    /// See the type. The attempt is queued, and on `Ready` the caller overwrites it.
    #[inline(never)]
    unsafe fn wait(
        &mut self,
        queue: &Queue,
        cx: &mut Context,
        mut seen: Option<Value>,
    ) -> Poll<Node> {
        let Self::Queued(yielded, me) = self else { unreachable!("the attempt is queued") };
        // SAFETY: Handle. A process that has barged is replaced before it aborts.
        unsafe {
            loop {
                let (process, limit) = (queue.process(&mut me.place), || yielded.limit());
                let tried = match seen.take() {
                    Some(seen) if seen.is_live() => policy::try_gate(&process, seen, limit),
                    _ => policy::try_in_queue(process, limit),
                };
                match tried {
                    Tried::Taken(holder) => return Poll::Ready(holder),
                    Tried::Barged(holder) => {
                        mem::replace(self, Self::Holding(holder)).cancel(queue);
                        return Poll::Ready(holder);
                    }
                    // It claims the turn at its next poll, which shows that it is still polled.
                    Tried::Behind(Value::OWED) if !me.registration.has_registered() => {
                        me.registration = Registration::WOKEN;
                        cx.waker().wake_by_ref();
                    }
                    Tried::Behind(seen) => match me.sleep(queue, seen, cx.waker()) {
                        Sleep::Missed => continue,
                        Sleep::Began | Sleep::TookOver => return Poll::Pending, // Line 4.
                    },
                    Tried::AtLimit => yielded.yield_in_queue(cx),
                    Tried::Unfinished => cx.waker().wake_by_ref(),
                }
                me.registration.stay_awake();
                return Poll::Pending;
            }
        }
    }
}

/// A process in the queue that a task runs for itself.
///
/// Every unsafe method here asks the same of its caller: the place is in `queue`, and has neither
/// taken the lock nor aborted since line 1 or 2.
#[derive(Clone, Copy)]
pub(crate) struct Queued {
    pub(super) place: Place,
    registration: Registration,
}

/// How a try at going to sleep ended.
#[derive(PartialEq)]
pub(super) enum Sleep {
    Began,
    /// The same, in the place of another's slot, which was handed back or raised.
    TookOver,
    /// The node ahead changed first.
    Missed,
}

impl Queued {
    /// A process that has no slot out.
    pub(super) fn new(place: Place, priority: Priority) -> Self {
        match priority {
            Priority::Normal => Self { place, registration: Registration::NONE },
            Priority::Starving => Self { place, registration: Registration::WOKEN },
        }
    }

    /// For a seat that is away: whether it had been woken, and so will be starving as the head.
    /// [`abort`](Self::abort) has left the registration so that it says just this.
    pub(super) fn was_woken(&self) -> bool {
        self.registration.has_registered()
    }

    /// Puts a slot of `waker` in the predecessor's node, if that holds the live value `seen`.
    ///
    /// # Safety
    /// See the type.
    #[inline(always)]
    pub(super) unsafe fn sleep(&mut self, queue: &Queue, seen: Value, waker: &Waker) -> Sleep {
        // SAFETY: Handle, by the caller's promise.
        let me = unsafe { queue.process(&mut self.place) };
        let priority = self.registration.priority(seen);
        let put = |slot: Flag| policy::register(&me, seen, slot, priority);
        match self.registration.register(seen, waker, put) {
            Registered::Done => Sleep::Began,
            Registered::Displaced(slot) => {
                Wakes { in_hand: me.hand_back(slot), ..Wakes::none(queue) }.raise();
                Sleep::TookOver
            }
            Registered::Missed => {
                // An unlock came between the read and the write, which is as good as a wake. A
                // gate that owes a turn fails a guess at nil too, and that is no unlock.
                let is_new_head = me.place.is_head() && !self.registration.has_registered();
                if is_new_head && barging::gate(queue) != Value::OWED {
                    self.registration = Registration::WOKEN;
                }
                Sleep::Missed
            }
        }
    }

    /// [`policy::abort`]. The waiter's own waker comes out too, to be dropped after the others are
    /// woken, so that a panic in its drop cannot cost anyone a wake.
    ///
    /// # Safety
    /// See the type.
    #[inline(always)]
    pub(super) unsafe fn abort<'q>(
        &mut self,
        queue: &'q Queue,
        keep: bool,
    ) -> (Option<Waker>, Wakes<'q>, Kept) {
        // SAFETY: Handle, by the caller's promise.
        let me = unsafe { queue.process(&mut self.place) };
        let (mut wakes, kept) = policy::abort(me, &self.registration, keep);
        let own = wakes.ahead.take_if(|flag| self.registration.is_own(flag.value()));
        if keep {
            // A seat that comes back has still had its wake, and lost any race that it has lost.
            let is_starving = match &own {
                Some(own) => own.value().is_starving(),
                None => self.registration.has_registered(),
            };
            *self = Self::new(self.place, Priority::starving_if(is_starving));
        }
        (own.map(Flag::into_waker), wakes, kept)
    }
}
