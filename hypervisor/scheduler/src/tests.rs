//! The hand-overs between processors. `loom` runs each test in every order, with every value that
//! a relaxed load may give.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use loom::sync::atomic::AtomicBool;
use loom::{model, thread};

use super::*;

const ANYWHERE: u8 = u8::MAX;

/// A scheduler whose tasks have all been taken, task `n` by processor `homes[n]`.
fn running(cpus: u8, affinities: &[u8], homes: &[Cpu]) -> Arc<Scheduler> {
    let scheduler = Scheduler::new(cpus, affinities);
    (0..cpus).for_each(|cpu| while scheduler.next(cpu).is_some() {});
    for (&cpu, task) in homes.iter().zip(0..) {
        scheduler.moved(task, cpu);
        let _ = scheduler.stop_idling(cpu);
    }
    Arc::new(scheduler)
}

fn spawn<T: 'static>(
    scheduler: &Arc<Scheduler>,
    work: impl FnOnce(&Scheduler) -> T + 'static,
) -> thread::JoinHandle<T> {
    let scheduler = scheduler.clone();
    thread::spawn(move || work(&scheduler))
}

fn queued(scheduler: &Scheduler) -> Vec<TaskId> {
    let drain = |cpu| std::iter::from_fn(move || scheduler.next(cpu));
    (0..scheduler.queues.len() as Cpu).flat_map(drain).collect()
}

#[test]
fn a_wake_up_that_meets_a_sleep_is_not_lost() {
    model(|| {
        let scheduler = running(2, &[ANYWHERE], &[0]);
        let waker = spawn(&scheduler, |it| it.wake(0));
        let _ = scheduler.sleep(0, u64::MAX);
        let _ = waker.join().unwrap();
        assert_eq!(queued(&scheduler), [0]);
    });
}

#[test]
fn an_alarm_and_a_wake_up_queue_a_task_once() {
    model(|| {
        let scheduler = running(2, &[ANYWHERE], &[0]);
        let _ = scheduler.sleep(0, 5);
        let waker = spawn(&scheduler, |it| it.wake(0));
        assert_eq!(scheduler.wake_due(0, 5).0, u64::MAX);
        let _ = waker.join().unwrap();
        assert_eq!(queued(&scheduler), [0]);
    });
}

#[test]
fn a_task_that_moves_sees_the_news_or_is_interrupted_where_it_goes() {
    model(|| {
        let scheduler = running(2, &[ANYWHERE], &[0]);
        let news = Arc::new(AtomicBool::new(false));
        let told = news.clone();
        let waker = spawn(&scheduler, move |it| {
            told.store(true, Relaxed);
            it.wake(0)
        });
        scheduler.moved(0, 1);
        let saw = news.load(Relaxed);
        let kick = waker.join().unwrap();
        assert!(saw || kick == Kick(0b10), "{kick:?}");
    });
}

#[test]
fn a_processor_that_goes_idle_finds_new_work_or_is_interrupted() {
    model(|| {
        let scheduler = running(2, &[ANYWHERE; 2], &[0, 1]);
        let giver = spawn(&scheduler, |it| it.requeue(0, 0));
        scheduler.start_idling(1);
        let found = scheduler.find(1);
        let kick = giver.join().unwrap();
        assert!(found == Some(0) || kick == Kick(0b10), "{found:?} {kick:?}");
    });
}

#[test]
fn work_left_for_a_processor_that_has_found_other_work_goes_to_an_idle_one() {
    model(|| {
        // Processors 1 and 2 are idle, and 1 has just taken something else.
        let scheduler = running(3, &[ANYWHERE], &[0]);
        let giver = spawn(&scheduler, |it| it.requeue(0, 0));
        let passed_on = scheduler.stop_idling(1);
        let kicked = passed_on.0 | giver.join().unwrap().0;
        assert!(kicked & 0b100 != 0, "{kicked:#b}");
        assert_eq!(scheduler.find(2), Some(0));
    });
}

#[test]
fn an_idle_processor_keeps_the_alarms_of_a_busy_one() {
    model(|| {
        let scheduler = running(2, &[ANYWHERE], &[0]);
        let _ = scheduler.sleep(0, 5);
        assert_eq!(scheduler.deputy(), Kick(0b10));
        assert_eq!(scheduler.wake_due(1, 4), (5, Kick(0)));
        assert_eq!(scheduler.wake_due(1, 5), (u64::MAX, Kick(0b10)));
        assert_eq!(scheduler.next(1), Some(0));
    });
}

#[test]
fn two_processors_never_take_the_same_task() {
    model(|| {
        let scheduler = Arc::new(Scheduler::new(2, &[ANYWHERE]));
        let thief = spawn(&scheduler, |it| it.find(1));
        let taken = [scheduler.next(0), thief.join().unwrap()];
        assert_eq!(taken.iter().flatten().count(), 1);
    });
}

#[test]
fn a_task_stays_within_its_affinity_and_those_it_passes_keep_their_order() {
    model(|| {
        let scheduler = running(2, &[0b01, 0b01, ANYWHERE, 0b01], &[0]);
        (0..4).for_each(|task| scheduler.queue(0).push(task));
        assert_eq!([scheduler.find(1), scheduler.find(1)], [Some(2), None]);
        assert_eq!(queued(&scheduler), [0, 1, 3]);
        assert_eq!(scheduler.requeue(0, 0), Kick(0));
        assert_eq!(scheduler.next(0), Some(0));
    });
}

#[test]
fn three_busy_tasks_share_two_processors_evenly() {
    model(|| {
        let scheduler = Scheduler::new(2, &[ANYWHERE; 3]);
        let mut current = [0, 1].map(|cpu| scheduler.find(cpu).unwrap());
        let _ = [0, 1].map(|cpu| scheduler.stop_idling(cpu));
        let mut turns = [0; 3];
        for cpu in [0, 1].repeat(12) {
            let current = &mut current[usize::from(cpu)];
            turns[usize::from(*current)] += 1;
            if let Some(next) = scheduler.next(cpu) {
                let _ = scheduler.requeue(std::mem::replace(current, next), cpu);
            }
        }
        assert!(turns.iter().all(|turns| (7..=9).contains(turns)), "{turns:?}");
    });
}
