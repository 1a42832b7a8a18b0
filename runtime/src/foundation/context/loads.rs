//! The cache loads and singleton constructors that the current call is inside.

use std::cell::RefCell;
use std::num::NonZeroU64;
use std::ops::Range;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};

crate::foundation::sync::thread_local! {
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no `const` form")]
    static HELD: RefCell<Vec<LoadId>> = RefCell::new(Vec::new());
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct LoadId(NonZeroU64);

/// Gives out ids that are unique in the process. It takes them in blocks, so that loads in
/// different caches don't fight over one counter.
#[derive(Default)]
pub(crate) struct LoadIds(Range<u64>);

impl LoadIds {
    #[inline]
    pub(crate) fn next(&mut self) -> LoadId {
        const BLOCK: u64 = 1 << 16;
        static TAKEN: AtomicU64 = AtomicU64::new(0);
        if self.0.is_empty() {
            let start = TAKEN.fetch_add(BLOCK, Relaxed);
            self.0 = start..start + BLOCK;
        }
        self.0.start += 1;
        LoadId(NonZeroU64::MIN.saturating_add(self.0.start))
    }
}

/// While it lives, the current call is part of a load. It must not be held across an `await`.
pub(crate) struct Inside(());

impl Inside {
    /// `None` if there is no load, or the thread's locals are being destroyed.
    #[inline]
    pub(crate) fn enter(id: Option<LoadId>) -> Option<Self> {
        id.and_then(|id| HELD.try_with(|held| held.borrow_mut().push(id)).ok()).map(Self)
    }
}

impl Drop for Inside {
    #[inline]
    fn drop(&mut self) {
        let _ = HELD.try_with(|held| held.borrow_mut().pop());
    }
}

pin_project_lite::pin_project! {
    /// A future that is part of a load.
    pub struct Holding<F> {
        id: Option<LoadId>,
        #[pin]
        body: F,
    }
}

impl<F> Holding<F> {
    pub(crate) fn new(id: Option<LoadId>, body: F) -> Self {
        Self { id, body }
    }
}

impl<F: Future> Future for Holding<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let _inside = Inside::enter(*this.id);
        this.body.poll(task)
    }
}

pub(crate) struct Held(pub(crate) Vec<LoadId>);

impl Held {
    pub(crate) fn current() -> Self {
        Self(HELD.try_with(|held| held.borrow().clone()).unwrap_or_default())
    }

    pub(crate) fn run<R>(self, body: impl FnOnce() -> R) -> R {
        let _inside: Vec<_> = self.0.into_iter().map(|id| Inside::enter(Some(id))).collect();
        body()
    }
}
