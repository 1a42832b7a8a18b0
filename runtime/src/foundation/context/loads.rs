//! The cache loads and singleton constructors that the current call is inside.

use std::cell::{Cell, RefCell};

use super::deadline::{self, Deadline};

crate::foundation::sync::thread_local! {
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no `const` form")]
    static HELD: RefCell<Vec<LoadId>> = RefCell::new(Vec::new());
}

thread_local! {
    static IS_FRESH: Cell<bool> = const { Cell::new(false) };
    /// The earliest deadline of the async timeouts that have had to wait in this poll.
    static NEXT_POLL: Cell<Option<Deadline>> = const { Cell::new(None) };
}

/// Names a load in the whole process.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct LoadId {
    pub(crate) table: u64,
    /// Within a table, a later load has a higher one.
    pub(crate) serial: u64,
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

pub(crate) fn held() -> Vec<LoadId> {
    HELD.try_with(|held| held.borrow().clone()).unwrap_or_default()
}

/// Whether cached calls must run their bodies.
#[inline]
pub(crate) fn is_fresh() -> bool {
    IS_FRESH.get()
}

pub(crate) fn with_fresh<R>(is_fresh: bool, body: impl FnOnce() -> R) -> R {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            IS_FRESH.set(self.0);
        }
    }

    let _restore = Restore(IS_FRESH.replace(is_fresh));
    body()
}

/// Tells the loads around an async timeout that their task will be woken at `deadline`.
pub(crate) fn expect_poll(deadline: Option<Deadline>) {
    NEXT_POLL.set(deadline::earliest(NEXT_POLL.get(), deadline));
}

/// Makes one poll, and gives the earliest deadline that it passed to [`expect_poll`].
#[inline]
pub(crate) fn next_poll_after<R>(poll: impl FnOnce() -> R) -> (R, Option<Deadline>) {
    let outer = NEXT_POLL.take();
    let (polled, inner) = (poll(), NEXT_POLL.get());
    expect_poll(outer);
    (polled, inner)
}

/// What a worker thread takes over.
pub(crate) struct Held {
    loads: Vec<LoadId>,
    is_fresh: bool,
}

impl Held {
    pub(crate) fn current() -> Self {
        Self { loads: held(), is_fresh: is_fresh() }
    }

    pub(crate) fn run<R>(self, body: impl FnOnce() -> R) -> R {
        let _inside: Vec<_> = self.loads.into_iter().map(|id| Inside::enter(Some(id))).collect();
        with_fresh(self.is_fresh, body)
    }
}
