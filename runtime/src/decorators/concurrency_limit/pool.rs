//! One key's places, and the callers who wait for them.
//!
//! `claims` counts the holders and the waiters together. Up to the limit it changes without the lock.
//! Beyond the limit it changes only under the lock, and the excess is the length of the queue. So a
//! newcomer finds no room while anybody waits, and a place that is freed goes straight to the first waiter.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::foundation::queue::{Calls, Queue, Ticket};
use crate::foundation::sync::atomic::AtomicUsize;
use crate::foundation::sync::{Mutex, Unpoisoned};

pub(super) struct Pool {
    limit: usize,
    claims: AtomicUsize,
    queue: Mutex<Queue>,
}

pub(super) enum Claim {
    Place,
    /// Its bell rings when it has a place.
    Queued(Ticket),
}

impl Pool {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, claims: AtomicUsize::new(0), queue: Mutex::new(Queue::default()) }
    }

    pub(super) fn in_use(&self) -> usize {
        self.claims.load(Relaxed).min(self.limit)
    }

    #[inline]
    pub(super) fn try_take(&self) -> bool {
        self.claims.fetch_update(AcqRel, Acquire, |claims| (claims < self.limit).then(|| claims + 1)).is_ok()
    }

    /// `None` if `longest` are waiting already.
    pub(super) fn take_or_queue(&self, longest: usize) -> Option<Claim> {
        let mut queue = self.queue.lock().unpoisoned();
        let most = self.limit.saturating_add(longest);
        let before = self.claims.fetch_update(AcqRel, Acquire, |claims| (claims < most).then(|| claims + 1)).ok()?;
        if before < self.limit {
            return Some(Claim::Place);
        }
        let mut ticket = Ticket::draw();
        queue.join(&mut ticket);
        Some(Claim::Queued(ticket))
    }

    #[inline]
    pub(super) fn free(&self) {
        if self.claims.fetch_update(AcqRel, Acquire, |claims| (claims <= self.limit).then(|| claims - 1)).is_err() {
            self.give_up(None);
        }
    }

    /// Ends a claim. A ticket that is no longer in the queue was given a place, which passes on.
    #[cold]
    pub(super) fn give_up(&self, ticket: Option<&Ticket>) {
        let (mut queue, mut calls) = (self.queue.lock().unpoisoned(), Calls::default());
        self.claims.fetch_sub(1, AcqRel);
        if !ticket.is_some_and(|ticket| queue.leave(ticket)) {
            queue.dismiss_first(&mut calls);
        }
        drop(queue);
        calls.ring();
    }
}
