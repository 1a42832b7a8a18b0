use std::collections::BTreeMap;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use crate::foundation::sync::{Condvar, Mutex, Unpoisoned};

/// Opens once, with a value that threads and tasks wait for. It needs no async runtime, so it
/// outlives any. `T` is cloned under the lock, so it must not be a type of the user's.
pub(super) struct Latch<T> {
    state: Mutex<State<T>>,
    opened: Condvar,
}

struct State<T> {
    value: Option<T>,
    /// By order of arrival.
    tasks: BTreeMap<u64, Waker>,
    arrivals: u64,
}

impl<T> Default for Latch<T> {
    fn default() -> Self {
        Self { state: Mutex::new(State { value: None, tasks: BTreeMap::new(), arrivals: 0 }), opened: Condvar::new() }
    }
}

impl<T: Clone> Latch<T> {
    pub(super) fn open(&self, value: T) {
        let mut state = self.state.lock().unpoisoned();
        state.value = Some(value);
        let tasks = std::mem::take(&mut state.tasks);
        drop(state);
        self.opened.notify_all();
        tasks.into_values().for_each(Waker::wake);
    }

    /// `None` if it is still shut after `patience`.
    pub(super) fn wait_for(&self, patience: Duration) -> Option<T> {
        let (start, mut state) = (Instant::now(), self.state.lock().unpoisoned());
        while state.value.is_none() {
            let left = patience.checked_sub(start.elapsed())?;
            state = self.opened.wait_timeout(state, left).unpoisoned().0;
        }
        state.value.clone()
    }

    pub(super) async fn wait_async(&self) -> T {
        let mut seat = Seat { latch: self, number: None };
        std::future::poll_fn(|task| seat.poll(task.waker())).await
    }
}

/// A task's place among the waiters, given up if it is cancelled.
struct Seat<'a, T> {
    latch: &'a Latch<T>,
    number: Option<u64>,
}

impl<T: Clone> Seat<'_, T> {
    fn poll(&mut self, waker: &Waker) -> Poll<T> {
        let waker = waker.clone();
        let mut state = self.latch.state.lock().unpoisoned();
        if let Some(value) = &state.value {
            self.number = None;
            return Poll::Ready(value.clone());
        }
        state.arrivals += 1;
        let number = *self.number.get_or_insert(state.arrivals);
        // A waker may own its task, so it is dropped outside the lock.
        let _replaced = state.tasks.insert(number, waker);
        drop(state);
        Poll::Pending
    }
}

impl<T> Drop for Seat<'_, T> {
    fn drop(&mut self) {
        let _waker = self.number.map(|number| self.latch.state.lock().unpoisoned().tasks.remove(&number));
    }
}
