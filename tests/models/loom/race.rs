//! Starts a model, and its threads.

use std::cell::Cell;
use std::fmt::Debug;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;

use helpers::knob::knob;
use loom::sync::atomic::fence;
use loom::thread;

use crate::loads::SHOWS_HIDDEN_LOADS;
use crate::objects::{racing, without_leaks};

/// Runs `execution` in each way that loom finds within `preemptions`.
pub fn model<S>(scene: S, preemptions: Option<usize>, execution: fn(&S))
where
    S: Debug + Send + Sync + 'static,
{
    // The test harness shows this only for a failure, whose scene is then the last line.
    println!("{scene:?}");
    if knob("HIDDEN_LOADS", 0) != 0 {
        SHOWS_HIDDEN_LOADS.set(true);
    }
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = preemptions.map(|bound| bound + knob("EXTRA_PREEMPTIONS", 0));
    builder.check(move || without_leaks(|| execution(&scene)));
}

/// Runs each of `others` on a thread of its own, and `here` on this one, since threads are what a
/// model costs. Returns what `others` return.
///
/// Loom would try each `join` before and after its thread's end, which shows nothing new. So the
/// threads count down where it does not look, and fences order their ends before what follows.
pub fn race<T: 'static>(
    others: impl IntoIterator<Item = impl FnOnce() -> T + 'static>,
    here: impl FnOnce(),
) -> Vec<T> {
    racing(|| {
        let sleeper = Rc::new(Cell::new(None::<thread::Thread>));
        let mut results = Vec::new();
        for other in others {
            let (result, sleeper) = (Rc::new(Cell::new(None)), Rc::clone(&sleeper));
            results.push(Rc::clone(&result));
            thread::spawn(move || {
                result.set(Some(other()));
                fence(SeqCst);
                // The last to end shares this only with the thread that started it.
                if Rc::strong_count(&sleeper) == 2 {
                    sleeper.take().iter().for_each(thread::Thread::unpark);
                }
            });
        }
        here();
        if Rc::strong_count(&sleeper) > 1 {
            sleeper.set(Some(thread::current()));
            thread::park();
        }
        fence(SeqCst);
        results.iter().map(|result| result.take().expect("the thread has ended")).collect()
    })
}
