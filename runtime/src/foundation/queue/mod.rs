//! The waiting queue of the rate limit and the concurrency limit, for threads and tasks alike.
//!
//! A [`Queue`] is plain data under its owner's lock. A caller joins it with a [`Ticket`], and sleeps on that
//! ticket's bell without the lock. Under the lock the owner notes whom to wake in [`Calls`], and rings
//! them once it has let go. A bell stays rung until its waiter hears it, so no call is lost. Each
//! waiter is woken by itself, and never all of them for one turn.

mod bell;
#[cfg(all(test, bedeck_loom))]
mod models;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bell::Bell;

/// Counting further would make a crowd that joins again take quadratic time.
const MOST_COUNTED: usize = 32;

/// Waiters in order of arrival.
#[derive(Default)]
pub(crate) struct Queue {
    waiting: BTreeMap<u64, Arc<Bell>>,
    /// How many have left from the front.
    advanced: u64,
}

/// A caller's rank in any queue. One who leaves and joins again is still ahead of all who came later.
pub(crate) struct Ticket {
    number: u64,
    /// It is first at the latest when its queue has advanced this far.
    first_at: u64,
    pub(crate) bell: Arc<Bell>,
}

impl Ticket {
    pub(crate) fn draw() -> Self {
        static DRAWN: AtomicU64 = AtomicU64::new(0);
        Self { number: DRAWN.fetch_add(1, Relaxed), first_at: 0, bell: Arc::default() }
    }
}

impl Queue {
    pub(crate) fn len(&self) -> u64 {
        self.waiting.len() as u64
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub(crate) fn has(&self, ticket: &Ticket) -> bool {
        self.waiting.contains_key(&ticket.number)
    }

    /// Does nothing if the ticket is there already.
    pub(crate) fn join(&mut self, ticket: &mut Ticket) {
        if !self.has(ticket) {
            ticket.first_at = self.advanced + self.ahead_of(ticket);
            self.waiting.insert(ticket.number, Arc::clone(&ticket.bell));
        }
    }

    /// At least as many as come before the ticket. This is exact if it is first, or if it has yet to
    /// join and comes last or near the front.
    pub(crate) fn ahead_of(&self, ticket: &Ticket) -> u64 {
        if !self.has_any_before(Some(ticket)) {
            0
        } else if self.has(ticket) {
            ticket.first_at.saturating_sub(self.advanced).clamp(1, self.len() - 1)
        } else if self.waiting.range(ticket.number..).next().is_none() {
            self.len()
        } else {
            let counted = self.waiting.range(..ticket.number).take(MOST_COUNTED).count();
            if counted < MOST_COUNTED { counted as u64 } else { self.len() }
        }
    }

    /// A caller without a ticket comes last.
    pub(crate) fn has_any_before(&self, ticket: Option<&Ticket>) -> bool {
        self.waiting.keys().next().is_some_and(|first| ticket.is_none_or(|ticket| *first < ticket.number))
    }

    /// Tells whether the ticket was there.
    pub(crate) fn leave(&mut self, ticket: &Ticket) -> bool {
        self.advanced += u64::from(self.is_first(ticket));
        self.waiting.remove(&ticket.number).is_some()
    }

    pub(crate) fn is_first(&self, ticket: &Ticket) -> bool {
        self.waiting.first_key_value().is_some_and(|(first, _)| *first == ticket.number)
    }

    /// Calls the first waiter, who stays in the queue.
    pub(crate) fn call_first(&self, calls: &mut Calls) {
        calls.0.extend(self.waiting.values().next().cloned());
    }

    /// Calls the first waiter, and takes it out of the queue.
    pub(crate) fn dismiss_first(&mut self, calls: &mut Calls) {
        if let Some((_, bell)) = self.waiting.pop_first() {
            self.advanced += 1;
            calls.0.push(bell);
        }
    }
}

/// Waiters to wake. A waker may run any code, so they are rung after the lock.
#[derive(Default)]
#[must_use]
pub(crate) struct Calls(Vec<Arc<Bell>>);

impl Calls {
    pub(crate) fn ring(self) {
        self.0.iter().for_each(|bell| bell.ring());
    }
}
