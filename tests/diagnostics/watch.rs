//! The watching thread.

use std::sync::mpsc::{TryRecvError, channel, sync_channel};
use std::time::Duration;

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{Verdict, Watch, watch};

use crate::task::Task;
use crate::{PATIENCE, assert_blames, at, heap, ms, turn, until};

#[test]
fn each_stall_is_reported_once_until_the_handle_is_dropped() {
    let _turn = turn();
    let (mutex, (send, reports)) = (Mutex::new(()), channel());
    let watch = watch(ms(1), move |stall| send.send(stall).unwrap());
    let next = || {
        let stall = reports.recv_timeout(PATIENCE).unwrap();
        assert!(reports.recv_timeout(ms(50)).is_err());
        stall
    };
    for _ in 0..2 {
        let (guard, held) = at!(mutex.try_lock());
        let (_kept, made) = at!(Task::new().queue(mutex.lock()));
        assert_blames(&next(), Verdict::SlowHolder, &[held]);
        drop(guard);
        assert_blames(&next(), Verdict::Futurelock, &[made]);
    }
    drop(watch);
    assert_eq!(reports.try_recv().unwrap_err(), TryRecvError::Disconnected);
}

#[test]
fn each_slow_holder_that_passes_an_unpolled_head_is_a_stall_of_its_own() {
    let _turn = turn();
    let (mutex, (send, reports)) = (Mutex::barging(()), channel());
    let guard = mutex.try_lock();
    let _kept = Task::new().queue(mutex.lock());
    drop(guard);
    let _watch = watch(ms(1), move |stall| send.send(stall).unwrap());
    let reports = std::iter::repeat_with(|| reports.recv_timeout(PATIENCE).unwrap());
    let mut slow = reports.filter(|stall| stall.verdict() == Verdict::SlowHolder);
    for _ in 0..3 {
        let (_guard, held) = at!(mutex.try_lock());
        assert_blames(&slow.next().unwrap(), Verdict::SlowHolder, &[held]);
    }
}

#[test]
fn the_watch_forgets_the_stalls_that_are_over() {
    let _turn = turn();
    let (mutex, (send, heaps)) = (Mutex::barging(()), sync_channel(1));
    let guard = mutex.try_lock();
    let _kept = Task::new().queue(mutex.lock());
    drop(guard);
    let _watch = watch(ms(1), move |stall| {
        if stall.verdict() == Verdict::SlowHolder {
            send.try_send(heap::live()).unwrap();
        }
    });
    let [first, .., last] = [(); 50].map(|()| {
        let _guard = mutex.try_lock().unwrap();
        heaps.recv_timeout(PATIENCE).unwrap()
    });
    assert!(last - first < 1_024, "from {first} to {last} bytes");
}

#[test]
#[cfg_attr(miri, ignore = "needs thousands of locks")]
fn it_gives_back_the_memory_of_a_great_many_stalls() {
    const MANY: usize = 3_000;
    let _turn = turn();
    // The waiters may give up well before the guards go, which puts the stalls out of sight.
    for pause in [0, 300] {
        let (mutexes, task) = ((0..MANY).map(|_| Mutex::new(())).collect::<Vec<_>>(), Task::new());
        mutexes.iter().for_each(|mutex| drop(mutex.try_lock()));
        let (send, reports) = sync_channel(0);
        let _watch = watch(ms(1), move |_| _ = send.send(()));
        let before = helpers::heap::live();
        let guards: Vec<_> = mutexes.iter().map(Mutex::try_lock).collect();
        let waits: Vec<_> = mutexes.iter().map(|mutex| task.queue(mutex.lock())).collect();
        (0..MANY).for_each(|_| reports.recv_timeout(PATIENCE).unwrap());
        drop((reports, waits));
        std::thread::sleep(ms(pause));
        drop(guards);
        until(|| (helpers::heap::live() < before + 10 * MANY).then_some(()));
    }
}

#[test]
fn the_callback_may_lock_and_may_drop_the_handle() {
    let _turn = turn();
    static MUTEX: Mutex<()> = Mutex::new(());
    let ((give, handle), (send, reports)) = (channel::<Watch>(), channel());
    let watch = watch(Duration::ZERO, move |_| {
        drop(handle.recv());
        send.send(MUTEX.blocking_lock_timeout(ms(1)).is_err()).unwrap();
    });
    give.send(watch).unwrap();
    let _stuck = (MUTEX.try_lock(), Task::new().queue(MUTEX.lock()));
    assert_eq!(reports.iter().collect::<Vec<_>>(), [true]);
}

#[test]
fn watching_needs_no_alignment_above_16() {
    let _turn = turn();
    let (mutex, (send, alignments)) = (Mutex::new(()), sync_channel(1));
    heap::take_alignment();
    let _watch = watch(ms(1), move |_| _ = send.try_send(heap::take_alignment()));
    let _stuck = (mutex.try_lock(), Task::new().queue(mutex.lock()));
    let here = heap::take_alignment();
    assert!((1..=16).contains(&here.max(alignments.recv_timeout(PATIENCE).unwrap())));
}

#[test]
#[cfg_attr(miri, ignore = "needs thousands of waiters")]
fn a_stall_that_was_reported_is_not_copied_again() {
    const MANY: usize = 5_000;
    let _turn = turn();
    // One lock with many waiters, which come and go; or many locks, at rest.
    for (locks, waiters) in [(1, MANY), (MANY, 1)] {
        let (mutexes, task) = ((0..locks).map(|_| Mutex::new(())).collect::<Vec<_>>(), Task::new());
        let _guards: Vec<_> = mutexes.iter().map(Mutex::try_lock).collect();
        let queue = |index: usize| task.queue(mutexes[index % locks].lock());
        let _waits: Vec<_> = (0..locks * waiters).map(queue).collect();
        std::thread::sleep(ms(if locks > 1 { 500 } else { 0 }));
        let (send, totals) = sync_channel(MANY);
        let _watch = watch(ms(1), move |_| _ = send.send(heap::asked()));
        let next = || totals.recv_timeout(PATIENCE).unwrap();
        let first = (1..locks).fold(next(), |_, _| next());
        for _ in 0..100 {
            (locks == 1).then(|| queue(0));
            std::thread::sleep(ms(if locks > 1 { 15 } else { 2 }));
        }
        // The look that finds this one is a whole one.
        let last = Mutex::new(());
        let _stuck = (last.try_lock(), task.queue(last.lock()));
        let since = next() - first;
        assert!(since < first * if locks > 1 { 2 } else { 1 }, "{first} bytes, and then {since}");
    }
}

#[test]
fn dropping_the_handle_waits_only_for_the_call_in_progress() {
    let _turn = turn();
    let (mutexes, task) = ([(); 50].map(Mutex::new), Task::new());
    let _stuck = mutexes.each_ref().map(|mutex| (mutex.try_lock(), task.queue(mutex.lock())));
    let ((give, handle), (send, reports)) = (channel::<Watch>(), channel());
    let watch = watch(Duration::ZERO, move |_| {
        send.send(()).unwrap();
        drop(handle.recv());
    });
    give.send(watch).unwrap();
    drop(give);
    assert_eq!(reports.iter().count(), 1);
}

#[cfg(unix)]
#[test]
#[cfg_attr(miri, ignore = "starts a process")]
fn the_time_for_which_the_process_was_stopped_does_not_count() {
    let _turn = turn();
    let (mutex, (send, reports)) = (Mutex::new(()), channel());
    let _watch =
        watch(ms(400), move |stall| send.send((stall, std::time::Instant::now())).unwrap());
    let start = std::time::Instant::now();
    let _stuck = (mutex.try_lock(), Task::new().queue(mutex.lock()));
    let script = format!("kill -STOP {0}; sleep 1; kill -CONT {0}", std::process::id());
    assert!(std::process::Command::new("sh").args(["-c", &script]).status().unwrap().success());
    // The stall is real, so it is reported in the end. One rest may lie within the stop.
    let (_, reported) = reports.recv_timeout(PATIENCE).unwrap();
    let is_before_the_stop = reported + ms(900) < std::time::Instant::now();
    assert!(reported - start >= ms(1_200) || is_before_the_stop, "{:?}", reported - start);
}
