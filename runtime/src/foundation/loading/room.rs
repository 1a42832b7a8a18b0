//! Where threads and tasks wait for one run. It needs no async runtime, so it outlives any.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use super::Past;
use super::due::{Due, GRACE};
use super::timer::Timer;
use crate::foundation::context::deadline::Deadline;
use crate::foundation::sync::{Condvar, Mutex, MutexGuard, Unpoisoned};
use crate::foundation::waits::Edges;

/// How a wait ended.
#[derive(Clone)]
pub(crate) enum Ending<T> {
    /// The run has a result for everybody.
    Shared(T),
    /// The run failed, was cut off or is overdue.
    Failed,
    /// The run ended with nothing to say about the source, as by a panic or a cancellation.
    Vanished,
    /// The waiter's own deadline came. Only a sync timeout's is told, since an async one drops its waiter.
    OutOfTime,
}

pub(super) struct Room<T> {
    state: Mutex<State<T>>,
    changed: Condvar,
}

struct State<T> {
    stage: Stage<T>,
    /// A task's waker is here while it sleeps.
    seats: BTreeMap<Seat, Option<Waker>>,
    arrivals: u64,
}

enum Stage<T> {
    Running(Option<Due>),
    HandingOver(Ending<T>),
    Open(Ending<T>),
}

/// Those with no deadline sort first, and then those with the latest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Seat {
    deadline: Option<Reverse<Instant>>,
    arrival: u64,
}

impl<T> Room<T> {
    pub(super) fn new(due: Option<Due>) -> Arc<Self> {
        let state = State { stage: Stage::Running(due), seats: BTreeMap::new(), arrivals: 0 };
        Arc::new(Self { state: Mutex::new(state), changed: Condvar::new() })
    }

    pub(super) fn is_running(&self) -> bool {
        matches!(self.lock().stage, Stage::Running(_))
    }

    /// Only the first ending counts.
    pub(super) fn end(&self, ending: Ending<T>) {
        let mut state = self.lock();
        if let Stage::Running(_) = state.stage {
            state.stage = if let Ending::Shared(_) = ending { Stage::Open(ending) } else { Stage::HandingOver(ending) };
            self.wake_all(state);
        }
    }

    pub(super) fn set_due(&self, due: Option<Due>) {
        let mut state = self.lock();
        let Stage::Running(known) = &mut state.stage else { return };
        // Of a later time the waiters learn when they wake for the earlier one.
        let is_sooner = due.is_some_and(|due| known.is_none_or(|known| due.at() < known.at()));
        *known = due;
        if is_sooner {
            self.wake_all(state);
        }
    }

    fn lock(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unpoisoned()
    }

    fn wake_all(&self, mut state: MutexGuard<'_, State<T>>) {
        let tasks: Vec<_> = state.seats.values_mut().filter_map(Option::take).collect();
        drop(state);
        self.changed.notify_all();
        tasks.into_iter().for_each(Waker::wake);
    }
}

/// A caller's seat, until it is dropped. Boxed, since most calls never wait.
pub(crate) struct Waiter<T>(Box<Seated<T>>);

struct Seated<T> {
    room: Arc<Room<T>>,
    seat: Seat,
    /// Its own deadline.
    limit: Option<Due>,
    /// When it stops giving way to a waiter that has more time, which nobody may be polling.
    yields_until: Option<Due>,
    /// With this one.
    waits: u32,
    /// Taken when the wait is over.
    edges: Option<Edges>,
    timer: Timer,
}

enum Next<T> {
    Go(Ending<T>),
    Sleep(Option<Due>),
    DeclareOverdue,
}

impl<T: Clone> Waiter<T> {
    pub(super) fn new(room: Arc<Room<T>>, deadline: Option<&Deadline>, earlier_waits: u32, edges: Edges) -> Self {
        let (limit, mut state) = (deadline.map(Due::of), room.lock());
        state.arrivals += 1;
        let seat = Seat { deadline: limit.map(|limit| Reverse(limit.at())), arrival: state.arrivals };
        state.seats.insert(seat, None);
        drop(state);
        let (waits, edges, timer) = (earlier_waits.saturating_add(1), Some(edges), Timer::default());
        Self(Box::new(Seated { room, seat, limit, yields_until: None, waits, edges, timer }))
    }

    pub(super) fn wait(&mut self) -> Past<T> {
        let (room, seated) = (Arc::clone(&self.0.room), &mut *self.0);
        let mut state = room.lock();
        let ending = loop {
            state = match seated.next(&state) {
                Next::Go(ending) => break ending,
                Next::DeclareOverdue => {
                    drop(state);
                    room.end(Ending::Failed);
                    room.lock()
                }
                Next::Sleep(_) if seated.limit.is_some_and(|limit| limit.has_passed()) => break Ending::OutOfTime,
                Next::Sleep(due) => match due.iter().chain(&seated.limit).map(Due::remaining).min() {
                    Some(patience) => room.changed.wait_timeout(state, patience).unpoisoned().0,
                    None => room.changed.wait(state).unpoisoned(),
                },
            };
        };
        drop(state);
        seated.leave(ending)
    }

    pub(super) fn poll(&mut self, task: &mut Context<'_>) -> Poll<Past<T>> {
        let (room, seated, waker) = (Arc::clone(&self.0.room), &mut *self.0, task.waker().clone());
        let mut state = room.lock();
        let next = seated.next(&state);
        // A waker may own its task, so the old one is dropped outside the lock.
        let _old = state.seats.insert(seated.seat, matches!(next, Next::Sleep(_)).then_some(waker));
        drop(state);
        match next {
            Next::Go(ending) => Poll::Ready(seated.leave(ending)),
            Next::DeclareOverdue => {
                room.end(Ending::Failed);
                self.poll(task)
            }
            Next::Sleep(due) => {
                let limit = seated.limit.filter(Due::is_of_thread);
                if limit.is_some_and(|limit| limit.has_passed()) {
                    return Poll::Ready(seated.leave(Ending::OutOfTime));
                }
                seated.timer.wake_at(due.into_iter().chain(limit).min_by_key(Due::remaining), seated.limit, task);
                Poll::Pending
            }
        }
    }
}

impl<T: Clone> Seated<T> {
    fn next(&mut self, state: &State<T>) -> Next<T> {
        match &state.stage {
            Stage::Running(Some(due)) if due.has_passed() => Next::DeclareOverdue,
            Stage::Running(due) => Next::Sleep(*due),
            Stage::HandingOver(ending) if !state.is_best_placed(self.seat) => {
                self.yields_until = self.yields_until.or_else(|| self.limit?.restarted(GRACE));
                let gives_way = self.yields_until.is_some_and(|until| !until.has_passed());
                if gives_way { Next::Sleep(self.yields_until) } else { Next::Go(ending.clone()) }
            }
            Stage::HandingOver(ending) | Stage::Open(ending) => Next::Go(ending.clone()),
        }
    }

    fn leave(&mut self, ending: Ending<T>) -> Past<T> {
        self.edges = None;
        Past { waits: self.waits, ending: Some(ending) }
    }
}

impl<T> State<T> {
    fn is_best_placed(&self, seat: Seat) -> bool {
        self.seats.first_key_value().is_none_or(|(best, _)| seat.deadline <= best.deadline)
    }
}

impl<T> Drop for Seated<T> {
    fn drop(&mut self) {
        let mut state = self.room.lock();
        let waker = state.seats.remove(&self.seat);
        let has_gone = self.edges.is_none();
        match &mut state.stage {
            Stage::HandingOver(ending) if has_gone => {
                state.stage = Stage::Open(std::mem::replace(ending, Ending::Vanished));
                self.room.wake_all(state);
            }
            // The others may have been giving way to this one.
            Stage::HandingOver(_) => self.room.wake_all(state),
            Stage::Running(_) | Stage::Open(_) => drop(state),
        }
        drop(waker);
    }
}
