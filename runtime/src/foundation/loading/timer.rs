//! Wakes a task when a run is due. Caches run on any executor, and tokio panics where it has no timers.
//! So its timer, which a test can pause, is used only in a runtime in which an async timeout has been seen.

use std::pin::Pin;
use std::task::Context;
use std::time::{Duration, Instant};

use super::Due;
use crate::foundation::clock::Wakeup;
use crate::foundation::sandbox;

/// Boxed, because it would otherwise sit in every future that might have to wait.
type Sleep = Pin<Box<dyn Future<Output = ()> + Send + Sync>>;

#[derive(Default)]
pub(super) struct Timer(Option<(Instant, Sleep)>);

impl Timer {
    /// `own` is the task's own deadline.
    pub(super) fn wake_at(&mut self, due: Option<Due>, own: Option<Due>, task: &mut Context<'_>) {
        let Some(due) = due else { return self.0 = None };
        // A sandbox brings it nearer whenever it is advanced.
        self.0.take_if(|(at, _)| *at != due.at() || sandbox::elapsed().is_some());
        sandbox::wake_on_advance(task.waker());
        let (_, sleep) = self.0.get_or_insert_with(|| {
            let mut runtimes = due.runtime.into_iter().chain(own.and_then(|own| own.runtime));
            let sleep = match runtimes.find(|runtime| Some(*runtime) == Runtime::current()) {
                Some(runtime) => runtime.sleep(due.remaining()),
                None => Box::pin(Wakeup::after(due.remaining())),
            };
            (due.at(), sleep)
        });
        if sleep.as_mut().poll(task).is_ready() {
            self.0 = None;
            task.waker().wake_by_ref();
        }
    }
}

#[cfg(feature = "tokio")]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Runtime(tokio::runtime::Id);

#[cfg(feature = "tokio")]
impl Runtime {
    pub(super) fn current() -> Option<Self> {
        tokio::runtime::Handle::try_current().ok().map(|handle| Self(handle.id()))
    }

    fn sleep(self, duration: Duration) -> Sleep {
        Box::pin(tokio::time::sleep(duration))
    }
}

#[cfg(not(feature = "tokio"))]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Runtime {}

#[cfg(not(feature = "tokio"))]
impl Runtime {
    pub(super) fn current() -> Option<Self> {
        None
    }

    fn sleep(self, _: Duration) -> Sleep {
        match self {}
    }
}
