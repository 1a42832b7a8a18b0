//! The cache loads and singleton constructors that the current call is inside.

use std::cell::RefCell;
use std::pin::Pin;
use std::task::{Context, Poll};

crate::sync::thread_local! {
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no `const` form")]
    static HELD: RefCell<Vec<LoadId>> = RefCell::new(Vec::new());
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct LoadId {
    pub(crate) owner: u64,
    pub(crate) serial: u64,
}

/// Runs `body` as part of the load `id`, if there is one.
#[inline]
pub(crate) fn holding<R>(id: Option<LoadId>, body: impl FnOnce() -> R) -> R {
    struct Release;

    impl Drop for Release {
        #[inline]
        fn drop(&mut self) {
            let _ = HELD.try_with(|held| held.borrow_mut().pop());
        }
    }

    // This fails only while the thread's locals are being destroyed.
    let _release = id.map(|id| HELD.try_with(|held| held.borrow_mut().push(id)).map(|()| Release));
    body()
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
        holding(*this.id, || this.body.poll(task))
    }
}

pub(crate) struct Held(pub(crate) Vec<LoadId>);

impl Held {
    pub(crate) fn current() -> Self {
        Self(HELD.try_with(|held| held.borrow().clone()).unwrap_or_default())
    }

    pub(crate) fn run<R>(mut self, body: impl FnOnce() -> R) -> R {
        match self.0.pop() {
            Some(id) => holding(Some(id), || self.run(body)),
            None => body(),
        }
    }
}
