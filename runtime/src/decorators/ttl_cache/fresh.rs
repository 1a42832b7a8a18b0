//! Calls that go past every cache.

use std::pin::Pin;
use std::task::{Context, Poll};

use crate::foundation::context::loads;

/// Runs `body` so that each cached call in it, at any depth, runs its function and stores the result.
///
/// Such a call waits for nobody else's load. If it fails it returns its error, even with
/// `stale_if_error`, and the stored value stays. Threads and tasks that `body` spawns are not affected.
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
///
/// static VERSION: AtomicU32 = AtomicU32::new(1);
///
/// #[bedeck::ttl_cache]
/// fn version() -> u32 {
///     VERSION.load(Relaxed)
/// }
///
/// assert_eq!(version(), 1);
/// VERSION.store(2, Relaxed);
/// assert_eq!([version(), bedeck::cache::fresh(version), version()], [1, 2, 2]);
/// ```
pub fn fresh<R>(body: impl FnOnce() -> R) -> R {
    loads::with_fresh(true, body)
}

/// [`fresh`] for a future. Its siblings in the same task are not affected.
pub fn fresh_async<F: IntoFuture>(future: F) -> impl Future<Output = F::Output> {
    Fresh { future: future.into_future() }
}

pin_project_lite::pin_project! {
    struct Fresh<F> {
        #[pin]
        future: F,
    }
}

impl<F: Future> Future for Fresh<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<F::Output> {
        fresh(|| self.project().future.poll(task))
    }
}
