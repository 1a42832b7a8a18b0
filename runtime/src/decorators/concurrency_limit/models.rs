//! loom runs these over every interleaving of the real pool.

use std::sync::Arc;
use std::time::Duration;

use loom::cell::UnsafeCell;

use super::pool::{Claim, Pool};

#[derive(Clone, Copy)]
enum Caller {
    Hurried,
    Patient,
    Cancelled,
}

/// loom fails the model if two callers are in the cell at once, or if a waiter is never called.
fn call(pool: &Pool, place: &UnsafeCell<()>, caller: Caller) {
    if !pool.try_take() {
        let claim = if let Caller::Hurried = caller { None } else { pool.take_or_queue(usize::MAX) };
        match (claim, caller) {
            (None, _) => return,
            (Some(Claim::Place), _) => {}
            (Some(Claim::Queued(ticket)), Caller::Cancelled) => return pool.give_up(Some(&ticket)),
            (Some(Claim::Queued(ticket)), _) => while !ticket.bell.wait(Duration::MAX) {},
        }
    }
    place.with_mut(|_| ());
    pool.free();
}

fn race(callers: [Caller; 3]) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(move || {
        #[allow(clippy::arc_with_non_send_sync, reason = "loom's threads share one of the system's")]
        let shared = Arc::new((Pool::new(1), UnsafeCell::new(())));
        let others = [callers[1], callers[2]].map(|caller| {
            let shared = Arc::clone(&shared);
            loom::thread::spawn(move || call(&shared.0, &shared.1, caller))
        });
        call(&shared.0, &shared.1, callers[0]);
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!([shared.0.try_take(), shared.0.try_take()], [true, false]);
    });
}

#[test]
fn waiters_get_the_place_one_at_a_time() {
    race([Caller::Patient, Caller::Patient, Caller::Hurried]);
}

#[test]
fn a_place_that_meets_a_cancellation_passes_on() {
    race([Caller::Patient, Caller::Cancelled, Caller::Patient]);
}
