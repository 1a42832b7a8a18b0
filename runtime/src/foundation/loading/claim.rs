//! The loop of looking and waiting, for a thread and for a task.

use std::ops::ControlFlow::{self, Break, Continue};

use super::{Ending, Waiter};

/// A caller of a cache or a singleton.
pub(crate) trait Claimant {
    /// What a run hands to its waiters. It is cloned under a lock, so it must not be a type of the user's.
    type Shared: Clone;
    /// A result, or the duty to run.
    type Claim;

    /// Looks under the host's lock, and takes a turn if nothing is there.
    fn look(&mut self, past: Past<Self::Shared>) -> ControlFlow<Self::Claim, Waiter<Self::Shared>>;
}

/// What a caller has waited for.
pub(crate) struct Past<T> {
    pub(crate) waits: u32,
    /// How the last wait ended.
    pub(crate) ending: Option<Ending<T>>,
}

impl<T> Past<T> {
    const NONE: Self = Self { waits: 0, ending: None };
}

#[inline]
pub(crate) fn claim<C: Claimant>(claimant: &mut C) -> C::Claim {
    match claimant.look(Past::NONE) {
        Break(claim) => claim,
        Continue(waiter) => keep_waiting(claimant, waiter),
    }
}

#[cold]
fn keep_waiting<C: Claimant>(claimant: &mut C, mut waiter: Waiter<C::Shared>) -> C::Claim {
    loop {
        // The old seat is given up only after the look, so that the others find the new leader.
        match claimant.look(waiter.wait()) {
            Break(claim) => return claim,
            Continue(next) => waiter = next,
        }
    }
}

pub(crate) async fn claim_async<C: Claimant>(claimant: &mut C) -> C::Claim {
    let mut waiter = match claimant.look(Past::NONE) {
        Break(claim) => return claim,
        Continue(waiter) => waiter,
    };
    loop {
        let past = std::future::poll_fn(|task| waiter.poll(task)).await;
        match claimant.look(past) {
            Break(claim) => return claim,
            Continue(next) => waiter = next,
        }
    }
}
