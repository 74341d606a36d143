//! The contention profile.
//!
//! Each step is timed from just before and just after, so every figure has true bounds. They are
//! microseconds apart on an idle machine, and still hold on a busy one.

use std::ops::RangeInclusive;
use std::thread::sleep;
use std::time::{Duration, Instant};

use abortable_mutex::diagnostics::{Profile, ProfileLine, profile, stalls};
use abortable_mutex::{Mutex, Seat};
use futures::FutureExt;

use crate::task::Task;
use crate::{CONSTRUCTORS, RWLOCKS, at, heap, ms, turn, until};

type Bounds = RangeInclusive<Duration>;

/// Just before a step, and just after.
#[derive(Clone, Copy)]
struct Moment(Instant, Instant);

fn timed<R>(step: impl FnOnce() -> R) -> (R, Moment) {
    let before = Instant::now();
    (step(), Moment(before, Instant::now()))
}

fn between(from: Moment, to: Moment) -> Bounds {
    to.0 - from.1..=to.1 - from.0
}

/// Checks that a figure is the sum of the times between these pairs of moments.
#[track_caller]
fn assert_sum(figure: Duration, spans: &[(Moment, Moment)]) {
    let bounds = || spans.iter().map(|&(from, to)| between(from, to));
    let sum: Bounds = bounds().map(|it| *it.start()).sum()..=bounds().map(|it| *it.end()).sum();
    assert!(sum.contains(&figure), "{figure:?} is not in {sum:?}");
}

#[track_caller]
fn row(profile: &Profile, line: u32) -> ProfileLine {
    let report = profile.report();
    let mut rows = report.lines().iter().filter(|row| row.location().line() == line);
    let (Some(row), None) = (rows.next(), rows.next()) else { panic!("{line} in\n{report}") };
    row.clone()
}

/// A pause that is far shorter than a tick of the coarse clock.
fn pause() {
    sleep(Duration::from_micros(200));
}

#[test]
fn every_figure_is_the_true_one() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let (profile, task) = (profile(), Task::new());
        let (guard, holds) = at!(mutex.try_lock());
        pause();
        let (queue, waits) = at!(|| timed(|| task.queue(mutex.lock())));
        let (first, first_came) = queue();
        pause();
        let ((quitter, quitter_came), quits) = at!(timed(|| task.queue(mutex.lock())));
        let (second, second_came) = queue();
        pause();
        let ((), quit) = timed(|| drop(quitter));
        pause();
        let ((), unlocked) = timed(|| drop(guard));
        pause();
        let (guard, first_served) = timed(|| task.finish(first));
        pause();
        let ((), passed) = timed(|| drop(guard));
        pause();
        let (guard, second_served) = timed(|| task.finish(second));
        pause();
        drop(guard);

        let [holder, waiter, quitter] = [holds, waits, quits].map(|line| row(&profile, line));
        let counts = [&holder, &waiter, &quitter].map(|row| (row.served(), row.given_up()));
        assert_eq!(counts, [(0, 0), (2, 0), (0, 1)]);
        assert_sum(holder.held(), &[(first_came, unlocked)]);
        let behind = [(first_came, unlocked), (second_came, unlocked), (quitter_came, quit)];
        assert_sum(holder.caused(), &behind);
        let own = [holder.total_wait(), holder.median_wait(), holder.longest_wait()];
        assert_eq!(own, [Duration::ZERO; 3]);

        assert_sum(
            waiter.total_wait(),
            &[(first_came, first_served), (second_came, second_served)],
        );
        assert_sum(waiter.held(), &[(first_served, passed)]);
        assert_sum(waiter.caused(), &[(unlocked, passed)]);

        assert_sum(quitter.longest_wait(), &[(quitter_came, quit)]);
        assert_eq!([quitter.total_wait(), quitter.p99_wait()], [quitter.longest_wait(); 2]);
        assert_eq!([quitter.held(), quitter.caused()], [Duration::ZERO; 2]);
    }
}

#[test]
fn readers_share_the_charge_for_a_writer_and_for_the_readers_behind_it() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let (profile, task) = (profile(), Task::new());
        let (pair, brief) = at!([(); 2].map(|()| lock.try_read()));
        let (last, long) = at!(lock.try_read());
        let ((writer, writer_came), writes) = at!(timed(|| task.queue(lock.write())));
        pause();
        let ((reader, reader_came), reads) = at!(timed(|| task.queue(lock.read())));
        pause();
        let ((), pair_left) = timed(|| drop(pair));
        pause();
        let ((), last_left) = timed(|| drop(last));
        let guard = task.finish(writer);
        let ((), served) = timed(pause);
        let ((), unlocked) = timed(|| drop(guard));
        drop(task.finish(reader));

        let [brief, long, writer, reader] =
            [brief, long, writes, reads].map(|it| row(&profile, it));
        assert_sum(brief.held(), &[(writer_came, pair_left)]);
        assert_sum(long.held(), &[(writer_came, last_left)]);
        // A share is rounded down to a nanosecond.
        let (both, slack) = (brief.caused() + long.caused(), Duration::from_nanos(20));
        let spans = [writer_came, reader_came].map(|came| between(came, last_left));
        assert!(both + slack >= *spans[0].start() + *spans[1].start());
        assert!(both <= *spans[0].end() + *spans[1].end());
        let spans = [writer_came, reader_came].map(|came| between(came, pair_left));
        assert!(brief.caused() + slack >= (*spans[0].start() + *spans[1].start()) * 2 / 3);
        assert!(brief.caused() <= (*spans[0].end() + *spans[1].end()) * 2 / 3);
        assert!(
            writer.caused() >= served.1 - served.0 && writer.caused() <= unlocked.1 - last_left.0
        );
        assert_eq!((reader.caused(), reader.served(), writer.served()), (Duration::ZERO, 1, 1));
    }
}

#[test]
fn readers_that_are_let_in_together_do_not_wait_for_each_other() {
    let _turn = turn();
    let (profile, lock, task) = (profile(), abortable_mutex::RwLock::new(()), Task::new());
    let guard = lock.try_write();
    let (row_of_readers, reads) = at!([(); 5].map(|()| task.queue(lock.read())));
    drop(guard);
    let _guards = row_of_readers.map(|reader| (pause(), task.finish(reader)));
    assert_eq!((row(&profile, reads).served(), row(&profile, reads).caused()), (5, Duration::ZERO));
}

#[test]
fn any_number_of_unpolled_readers_are_charged_for_the_writers_behind_them() {
    let _turn = turn();
    for count in [1, 63, 64, 65, helpers::many(5_000)] {
        let (profile, lock, task) = (profile(), abortable_mutex::RwLock::new(()), Task::new());
        let guard = lock.try_write();
        let (read, reads) = at!(|_| task.queue(lock.read()));
        let mut readers: Vec<_> = (0..=count).map(read).collect();
        let writers = [(); 10].map(|()| task.queue(lock.write()));
        let behind = task.queue(lock.read());
        let ((), admitted) = timed(|| drop(guard));
        pause();
        readers.pop();
        pause();
        let (report, reported) = timed(|| profile.report());
        let row = report.lines().iter().find(|row| row.location().line() == reads).unwrap();
        assert_sum(row.caused(), &[(admitted, reported); 11]);
        drop((behind, writers));
    }
}

#[test]
fn the_percentiles_are_within_one_percent() {
    let _turn = turn();
    let (profile, mutex, task) = (profile(), Mutex::new(()), Task::new());
    let _guard = mutex.try_lock();
    let (queue, waits) = at!(|| timed(|| task.queue(mutex.lock())));
    // The longest, the 99th and the 50th each stand well apart from their neighbours.
    let queued: Vec<_> = (0..100)
        .map(|rank| (queue(), [0, 1, 49, 50].contains(&rank).then(|| sleep(ms(2)))).0)
        .collect();
    let leave = |(wait, came)| between(came, timed(|| drop(wait)).1);
    let (mut least, mut most): (Vec<_>, Vec<_>) =
        queued.into_iter().map(leave).map(Bounds::into_inner).unzip();
    least.sort();
    most.sort();
    let row = row(&profile, waits);
    for (figure, rank) in [(row.median_wait(), 49), (row.p99_wait(), 98), (row.longest_wait(), 99)]
    {
        assert!((least[rank]..=most[rank].mul_f64(1.01)).contains(&figure), "{rank}: {figure:?}");
    }
}

#[test]
fn a_guard_that_is_still_held_shows_and_each_profile_counts_from_its_own_start() {
    let _turn = turn();
    let (mutex, task) = (Mutex::new(()), Task::new());
    let (_guard, holds) = at!(mutex.try_lock());
    let (wait, waits) = at!(task.queue(mutex.lock()));
    pause();
    let (early, early_began) = timed(profile);
    let ((), before) = at!(drop(task.queue(mutex.lock())));
    pause();
    let (late, late_began) = timed(profile);
    pause();
    for (profile, began, rows) in [(&early, early_began, 2), (&late, late_began, 1)] {
        let (report, reported) = timed(|| profile.report());
        assert_eq!((report.lines().len(), report.lines()[0].location().line()), (rows, holds));
        assert_sum(report.lines()[0].held(), &[(began, reported)]);
    }
    assert_eq!(row(&early, before).given_up(), 1);

    drop(early);
    let ((), left) = timed(|| drop(wait));
    assert_sum(row(&late, waits).total_wait(), &[(late_began, left)]);
}

#[test]
fn each_try_of_a_seat_is_a_wait() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        for mut seat in [mutex.seat(), mutex.reserved_seat()] {
            let (profile, guard, task) = (profile(), mutex.try_lock(), Task::new());
            let poll = |seat: &mut Seat<'_, ()>| seat.poll_lock(&mut task.cx()).is_ready();
            let tries = line!() - 1;
            for _ in 0..3 {
                seat.abort();
                assert!(!poll(&mut seat) && !poll(&mut seat));
            }
            drop(guard);
            assert!(poll(&mut seat));
            assert_eq!((row(&profile, tries).served(), row(&profile, tries).given_up()), (1, 2));
        }
    }
}

#[tokio::test]
async fn a_lock_that_nobody_waits_for_is_not_recorded_even_when_it_yields_for_budget() {
    let _turn = turn();
    let profile = profile();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        for _ in 0..300 {
            drop(mutex.lock().await);
        }
        // These run out of budget, and are dropped as they yield.
        (0..300).for_each(|_| drop(Task::new().poll(&mut mutex.lock())));
    }
    assert!(profile.report().lines().is_empty());
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn a_rare_slow_holder_outranks_the_many_quick_callers_that_wait_for_it() {
    const CALLERS: u32 = 30;
    let _turn = turn();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
    for mutex in CONSTRUCTORS.map(|new| std::sync::Arc::new(new(()))) {
        let profile = profile();
        let (guard, slow) = at!(mutex.try_lock());
        let (spawn, quick) = at!(|_| runtime.spawn(mutex.clone().lock_owned().map(drop)));
        let callers: Vec<_> = (0..CALLERS).map(spawn).collect();
        let queued = || stalls(Duration::ZERO).pop();
        until(|| queued().filter(|stall| stall.waiters().len() == CALLERS as usize));
        sleep(ms(20));
        let start = Instant::now();
        drop(guard);
        runtime.block_on(futures::future::join_all(callers));
        let is_excused = start.elapsed() >= ms(20);

        let (slow_row, quick_row) = (row(&profile, slow), row(&profile, quick));
        assert!(slow_row.caused() >= CALLERS * ms(20) && quick_row.median_wait() >= ms(20));
        assert!(slow_row.caused() + quick_row.caused() <= quick_row.total_wait());
        assert_eq!(quick_row.served(), u64::from(CALLERS));
        assert!(profile.report().lines()[0].location().line() == slow || is_excused);
    }
}

#[test]
fn memory_goes_with_the_lines_and_is_freed_with_the_last_handle() {
    let _turn = turn();
    let task = Task::new();
    let contend = |mutexes: usize| {
        for mutex in (0..mutexes).map(|_| Mutex::new(())) {
            let _guard = mutex.try_lock();
            (0..4).for_each(|_| drop(task.queue(mutex.lock())));
        }
    };
    let many = if cfg!(miri) { 20 } else { 10_000 };
    contend(1);
    let whole = heap::growth(|| {
        let profile = profile();
        // Two histograms.
        assert!(heap::growth(|| contend(many)) < 200_000);
        let report = profile.report();
        assert_eq!(report.lines().iter().map(ProfileLine::given_up).sum::<u64>(), 4 * many as u64);
    });
    assert_eq!((whole, heap::growth(|| contend(100))), (0, 0));
}

#[test]
fn the_text_is_a_narrow_table_of_the_same_figures() {
    let _turn = turn();
    let (profile, mutex, task) = (profile(), Mutex::new(()), Task::new());
    let heading = "caused  held  served  gave up  waited  median  p99  max  line";
    assert_eq!(profile.report().to_string(), heading);

    let guard = mutex.try_lock();
    let mut waits: Vec<_> = (0..20).map(|_| (task.queue(mutex.lock()), pause()).0).collect();
    sleep(ms(10));
    waits.truncate(3);
    drop(guard);
    waits.into_iter().for_each(|wait| drop(task.finish(wait)));

    let report = profile.report();
    let text = report.to_string();
    let rows: Vec<&str> = text.lines().collect();
    let figures_width = |row: &str| row.rsplit_once("  ").unwrap().0.chars().count();
    assert!(rows.iter().all(|row| figures_width(row) == figures_width(rows[0])), "{text}");
    assert!(rows.len() == 3 && figures_width(rows[0]) <= 64, "{text}");
    assert!(report.lines()[0].caused() >= report.lines()[1].caused());
    for (row, line) in rows[1..].iter().zip(report.lines()) {
        let time = |time: Duration| {
            let fitting = [format!("{time:.1?}"), format!("{time:.0?}")];
            let fitting = fitting.into_iter().find(|text| text.chars().count() <= 6);
            fitting.filter(|_| !time.is_zero()).unwrap_or("-".into())
        };
        let mut cells = vec![time(line.caused()), time(line.held())];
        cells.extend([line.served(), line.given_up()].map(|count| count.to_string()));
        let waits = [line.total_wait(), line.median_wait(), line.p99_wait(), line.longest_wait()];
        cells.extend(waits.map(time));
        cells.push(line.location().to_string());
        assert_eq!(row.split_whitespace().collect::<Vec<_>>(), cells);
    }
}
