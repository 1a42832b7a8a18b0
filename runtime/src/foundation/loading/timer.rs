//! Wakes a task when a run is due. Caches run on any executor, and tokio panics where it has no
//! timers, so one is set only in a runtime in which an async timeout has been seen.

use std::pin::Pin;
use std::task::Context;
use std::time::Instant;

use tokio::runtime::{Handle, Id};
use tokio::time::Sleep;

use super::Due;
use crate::foundation::sandbox;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Runtime(Id);

impl Runtime {
    pub(super) fn current() -> Option<Self> {
        Handle::try_current().ok().map(|handle| Self(handle.id()))
    }
}

/// Boxed, because it would otherwise sit in every future that might have to wait.
#[derive(Default)]
pub(super) struct Timer(Option<(Instant, Pin<Box<Sleep>>)>);

impl Timer {
    /// `own` is the task's own deadline.
    pub(super) fn wake_at(&mut self, due: Option<Due>, own: Option<Due>, task: &mut Context<'_>) {
        let has_timers = |due: &Due| due.runtime.is_some() && due.runtime == Runtime::current();
        let Some(due) = due.filter(|due| has_timers(due) || own.as_ref().is_some_and(has_timers)) else {
            self.0 = None;
            return;
        };
        // A sandbox brings it nearer whenever it is advanced.
        self.0.take_if(|(at, _)| *at != due.at() || sandbox::elapsed().is_some());
        sandbox::wake_on_advance(task.waker());
        let (_, sleep) = self.0.get_or_insert_with(|| (due.at(), Box::pin(tokio::time::sleep(due.remaining()))));
        if sleep.as_mut().poll(task).is_ready() {
            self.0 = None;
            task.waker().wake_by_ref();
        }
    }
}
