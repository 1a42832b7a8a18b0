//! What the test programs share.

#![allow(dead_code, reason = "each program uses a part")]

pub mod logs;

use std::pin::Pin;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

#[derive(Debug, thiserror::Error)]
pub enum AppError {
    #[error("busy")]
    Busy,
    #[error("status {0}")]
    Status(u16),
    #[error(transparent)]
    Bedeck(#[from] bedeck::Error),
}

pub type AppResult<T = ()> = Result<T, AppError>;

pub fn timed_out<T>(result: &AppResult<T>) -> bool {
    matches!(result, Err(AppError::Bedeck(bedeck::Error::Timeout { .. })))
}

/// Counts the runs of a body.
#[derive(Debug, Default)]
pub struct Runs(AtomicU32);

impl Runs {
    pub const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Counts one, and gives the count.
    pub fn next(&self) -> u32 {
        self.0.fetch_add(1, SeqCst) + 1
    }

    pub fn count(&self) -> u32 {
        self.0.load(SeqCst)
    }

    /// Fails the first `failures` runs.
    pub fn fail(&self, failures: u32) -> AppResult<u32> {
        Some(self.next()).filter(|run| *run > failures).ok_or(AppError::Busy)
    }
}

pub const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub const fn millis(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub fn poll_once<F: Future + ?Sized>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// Starts a future, and expects it to wait.
pub fn started<F: Future>(future: F) -> Pin<Box<F>> {
    let mut future = Box::pin(future);
    assert!(poll_once(future.as_mut()).is_pending(), "it finished at once");
    future
}

/// Waits for what another thread or process is sure to do.
#[track_caller]
pub fn eventually(what: &str, mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed() < secs(30), "never happened: {what}");
        std::thread::sleep(millis(2));
    }
}

pub fn panic_message(body: impl FnOnce()) -> String {
    let payload = std::panic::catch_unwind(std::panic::AssertUnwindSafe(body)).expect_err("it did not panic");
    payload.downcast_ref::<String>().cloned().unwrap_or_else(|| payload.downcast_ref::<&str>().unwrap().to_string())
}

/// Runs `body` on `count` threads that start together.
pub fn race<T: Send>(count: usize, body: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (start, body) = (&std::sync::Barrier::new(count), &body);
    std::thread::scope(|scope| {
        let run = |index| {
            scope.spawn(move || {
                start.wait();
                body(index)
            })
        };
        (0..count).map(run).collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
