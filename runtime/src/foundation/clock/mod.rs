//! Time. [`Clock`] measures calls, and [`Moment`] ages shared state. A sandbox bends both.

mod moment;
mod os;
mod wakeup;

use std::time::{Duration, Instant};

pub(crate) use moment::{Moment, Now};
pub(crate) use wakeup::Wakeup;

use crate::foundation::sandbox;

/// Longer limits count as none, which keeps every `Instant` far from overflow.
const FOREVER: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

/// The clock that a call's waits run on, plus whatever time a sandbox has skipped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Clock {
    /// The system's, for sync code.
    Thread,
    /// tokio's, which a test can pause, for async code.
    Task,
}

impl Clock {
    #[inline]
    pub(crate) fn now(self) -> Instant {
        let now = match self {
            #[cfg(feature = "tokio")]
            Clock::Task => tokio::time::Instant::now().into_std(),
            _ => Instant::now(),
        };
        match sandbox::elapsed() {
            Some(skipped) => now.checked_add(skipped).unwrap_or(now),
            None => now,
        }
    }

    /// `None` means never.
    #[inline]
    pub(crate) fn after(self, duration: Duration) -> Option<Instant> {
        if duration >= FOREVER {
            return None;
        }
        self.now().checked_add(duration)
    }

    pub(crate) fn since(self, start: Instant) -> Duration {
        self.now().saturating_duration_since(start)
    }
}

/// Blocks the thread, or advances its sandbox.
pub(crate) fn sleep(duration: Duration) {
    if !sandbox::advance(duration) {
        std::thread::sleep(duration);
    }
}

/// Suspends the task, or advances its sandbox. It always yields, so a loop around it can't starve
/// its neighbours or a timeout above it.
#[cfg(feature = "tokio")]
pub(crate) async fn sleep_async(duration: Duration) {
    let alarm = sandbox::Alarm::after(duration);
    if let Some(alarm) = &alarm {
        // Siblings set their alarms meanwhile.
        yield_now().await;
        while !alarm.try_ring() {
            yield_now().await;
        }
    } else if !duration.is_zero() {
        // Boxed, because the timer would otherwise sit in every future that might have to wait.
        Box::pin(tokio::time::sleep(duration)).await;
    }
    yield_now().await;
}

#[cfg(feature = "tokio")]
async fn yield_now() {
    let mut yielded = false;
    std::future::poll_fn(|task| {
        if std::mem::replace(&mut yielded, true) {
            return std::task::Poll::Ready(());
        }
        task.waker().wake_by_ref();
        std::task::Poll::Pending
    })
    .await;
}
