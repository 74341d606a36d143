//! A stale slot that its own waiter hands back, and that a third thread then frees.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Waker};

use loom::thread;

use crate::actor::Shared;
use crate::mutex::{RawGuard, Wait};
use crate::objects::racing;
use crate::observe::Caller;
use crate::race::model;
use crate::scene::{Head, Lock, scene};

fn polled(mut wait: Wait<Arc<Shared>>) -> Wait<Arc<Shared>> {
    assert!(wait.poll(&mut Context::from_waker(Waker::noop())).is_pending());
    wait
}

#[test]
fn a_slot_that_is_handed_back_is_published() {
    model(scene(Lock::Fifo, Head::Holds, &[]), Some(4), |scene| {
        let shared = scene.shared(Arc::new);
        let _holder = scene.stage(&shared);
        let ahead = polled(Wait::new(Arc::clone(&shared), Caller));

        racing(|| {
            // It starts before the slot is made, and waits on a flag that orders nothing.
            let is_handed_back = Rc::new(Cell::new(false));
            let trier = thread::spawn({
                let (shared, is_handed_back) = (Arc::clone(&shared), Rc::clone(&is_handed_back));
                move || {
                    while !is_handed_back.get() {
                        thread::yield_now();
                    }
                    assert!(RawGuard::try_take(shared, Caller).is_none());
                }
            });
            let waiter = polled(Wait::new(Arc::clone(&shared), Caller));
            let aborts = thread::spawn(|| drop(ahead));
            let registers_anew = thread::spawn(|| polled(waiter));
            aborts.join().unwrap();
            let _waiter = polled(registers_anew.join().unwrap());
            is_handed_back.set(true);
            trier.join().unwrap();
        });
    });
}
