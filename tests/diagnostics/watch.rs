//! The watching thread.

use std::sync::mpsc::{TryRecvError, channel, sync_channel};
use std::time::Duration;

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{Verdict, Watch, watch};

use crate::task::Task;
use crate::{assert_blames, at, heap, ms, turn};

const PATIENCE: Duration = Duration::from_secs(30);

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
