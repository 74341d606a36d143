//! Random calls, against a model.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::task::Poll;

use abortable_mutex::{LockMap, RwLock};
use fastrand::Rng;
use futures::FutureExt;
use futures::future::{LocalBoxFuture, ready};

use crate::many;
use crate::task::Task;

/// It has the same hash as two other keys.
#[derive(PartialEq, Eq)]
struct Colliding(usize);

impl Hash for Colliding {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.0 / 3).hash(hasher);
    }
}

type Guard = Box<dyn std::any::Any>;
/// A call, which gives no guard if it is a try that fails.
type Call = LocalBoxFuture<'static, Option<Guard>>;

fn waiting(wait: impl Future<Output: 'static> + 'static) -> Call {
    wait.map(|guard| Some(Box::new(guard) as Guard)).boxed_local()
}

fn trying<G: 'static, E>(result: Result<G, E>) -> Call {
    ready(result.ok().map(|guard| Box::new(guard) as Guard)).boxed_local()
}

struct Caller {
    task: Task,
    call: Option<Call>,
    guard: Option<Guard>,
}

impl Caller {
    fn new(call: Call) -> Self {
        Self { task: Task::new(), call: Some(call), guard: None }
    }

    fn poll(&mut self) {
        if let Some(Poll::Ready(guard)) = self.call.as_mut().map(|call| self.task.poll(call)) {
            (self.call, self.guard) = (None, guard);
        }
    }

    fn state(&self) -> (bool, bool, usize) {
        (self.call.is_some(), self.guard.is_some(), self.task.wakes())
    }
}

#[test]
fn each_key_behaves_as_a_fifo_lock_of_its_own() {
    let (map, mut random) = (LockMap::new(), Rng::with_seed(1));
    let locks = [(); 4].map(|()| Arc::new(RwLock::new(())));
    let mut callers: [Option<(usize, [Caller; 2])>; 10] = Default::default();
    for _ in 0..many(50_000) {
        let caller = &mut callers[random.usize(..10)];
        match caller {
            Some(_) if random.u8(..3) == 0 => *caller = None,
            Some((_, pair)) => pair.iter_mut().for_each(Caller::poll),
            None => {
                let index = random.usize(..locks.len());
                let (key, lock, way) =
                    (Colliding(index), Arc::clone(&locks[index]), random.u8(..6));
                let calls = match way {
                    0 | 1 => [waiting(map.lock(key)), waiting(lock.write_owned())],
                    2 | 3 => [waiting(map.lock_shared(key)), waiting(lock.read_owned())],
                    4 => [trying(map.try_lock(key)), trying(lock.try_write_owned())],
                    _ => [trying(map.try_lock_shared(key)), trying(lock.try_read_owned())],
                };
                let mut pair = calls.map(Caller::new);
                if way >= 4 {
                    pair.iter_mut().for_each(Caller::poll);
                }
                *caller = Some((index, pair));
            }
        }
        let mut in_use = BTreeSet::<&usize>::new();
        for (key, [ours, model]) in callers.iter().flatten() {
            assert_eq!(ours.state(), model.state());
            in_use.extend((model.call.is_some() || model.guard.is_some()).then_some(key));
        }
        assert_eq!(map.len(), in_use.len());
    }
}

#[test]
fn no_key_is_lost_while_the_table_grows_and_shrinks() {
    let (map, mut random, mut held) = (LockMap::new(), Rng::with_seed(1), BTreeMap::new());
    let keys = many(6_000);
    // In each phase, about this many of every 64 keys end up held.
    for share in [60, 1, 30, 0] {
        for _ in 0..5 * keys {
            let key = random.usize(..keys);
            let taken = map.try_lock(Colliding(key)).ok();
            assert_eq!(taken.is_none(), held.contains_key(&key));
            let guard = taken.or_else(|| held.remove(&key));
            held.extend(guard.filter(|_| random.u8(..64) < share).map(|guard| (key, guard)));
        }
        assert_eq!(map.len(), held.len());
        assert!(held.iter().all(|(&key, guard)| guard.key().0 == key));
    }
}
