//! The places that the current call holds: in concurrency limits, and as the probe of a circuit.
//!
//! They are known for two reasons. A call must not be kept out by a place that it holds itself. And a
//! worker thread that the call starts may outlive it, so the worker shares in its places.

#![allow(missing_debug_implementations)]

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

thread_local! {
    static HELD: RefCell<Vec<Claim>> = const { RefCell::new(Vec::new()) };
}

/// Tells a limit or a breaker from all others that are in use.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct LimitId(usize);

impl LimitId {
    #[inline]
    pub(crate) fn of<T>(state: &Arc<T>) -> Self {
        Self(Arc::as_ptr(state).addr())
    }
}

/// Takes over a place when its call ends, and frees it when the call's last worker has ended too.
pub(crate) type Heir = Arc<OnceLock<Box<dyn Send + Sync>>>;

struct Claim {
    limit: LimitId,
    /// Made for the first worker, because most calls have none.
    heir: Option<Heir>,
}

pub(crate) fn holds(limit: LimitId) -> bool {
    HELD.try_with(|held| held.borrow().iter().any(|claim| claim.limit == limit)).unwrap_or(false)
}

pub(crate) fn held() -> Vec<LimitId> {
    HELD.try_with(|held| held.borrow().iter().map(|claim| claim.limit).collect()).unwrap_or_default()
}

/// While it lives, the current call holds a place. It must not be held across an `await`.
pub struct Inside<'a> {
    heir: &'a mut Option<Heir>,
}

impl<'a> Inside<'a> {
    /// Afterwards `heir` is set if a worker has shared in the place.
    #[inline]
    pub(crate) fn enter(limit: LimitId, heir: &'a mut Option<Heir>) -> Self {
        let _ = HELD.try_with(|held| held.borrow_mut().push(Claim { limit, heir: heir.take() }));
        Self { heir }
    }
}

impl Drop for Inside<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Ok(Some(claim)) = HELD.try_with(|held| held.borrow_mut().pop()) {
            *self.heir = claim.heir;
        }
    }
}

/// A worker's share in its caller's places.
pub(crate) struct Inherited(Vec<Claim>);

impl Inherited {
    pub(crate) fn capture() -> Self {
        let share = |claim: &mut Claim| Claim { heir: Some(Arc::clone(claim.heir.get_or_insert_default())), ..*claim };
        Self(HELD.try_with(|held| held.borrow_mut().iter_mut().map(share).collect()).unwrap_or_default())
    }

    pub(crate) fn run<R>(mut self, body: impl FnOnce() -> R) -> R {
        let _inside: Vec<_> = self.0.iter_mut().map(|claim| Inside::enter(claim.limit, &mut claim.heir)).collect();
        body()
    }
}
