//! One run for concurrent callers: the protocol that caches and singletons share.
//!
//! The first caller for a key starts a flight and runs the user's code under no lock. Others wait on
//! its latch. If it lands without a value, they race to start the next one.

mod latch;
mod waits;

use std::sync::Arc;

use hashbrown::HashTable;

pub(crate) use latch::Latch;
use waits::Edges;

use crate::foundation::context::loads::{LoadId, LoadIds};

/// The loads in progress in one cache or singleton. It lives under that one's lock.
pub(crate) struct Flights<K, T> {
    /// There is seldom more than one, and this place is cheaper than the table.
    first: Option<Flight<K, T>>,
    more: HashTable<Flight<K, T>>,
    ids: LoadIds,
}

pub(crate) struct Flight<K, T> {
    pub(crate) key: K,
    /// Its key was invalidated, so its value may not be stored and nobody may join it.
    pub(crate) outdated: bool,
    hash: u64,
    id: LoadId,
    /// Made for the first waiter, because most loads have none.
    latch: Option<Arc<Latch<Option<T>>>>,
}

/// Names a flight for the caller that started it.
#[derive(Clone, Copy)]
pub(crate) struct Ticket {
    pub(crate) hash: u64,
    pub(crate) id: LoadId,
}

impl<K, T> Default for Flights<K, T> {
    fn default() -> Self {
        Self { first: None, more: HashTable::new(), ids: LoadIds::default() }
    }
}

impl<K: Eq, T: Clone> Flights<K, T> {
    #[inline]
    pub(crate) fn find(&mut self, hash: u64, key: &K) -> Option<&mut Flight<K, T>> {
        let matches = |flight: &Flight<K, T>| !flight.outdated && flight.hash == hash && flight.key == *key;
        match &mut self.first {
            Some(first) if matches(first) => Some(first),
            _ if self.more.is_empty() => None,
            _ => self.more.find_mut(hash, matches),
        }
    }

    #[inline]
    pub(crate) fn start(&mut self, hash: u64, key: K) -> Ticket {
        let id = self.ids.next();
        let flight = Flight { key, outdated: false, hash, id, latch: None };
        match self.first {
            None => self.first = Some(flight),
            Some(_) => _ = self.more.insert_unique(hash, flight, |flight| flight.hash),
        }
        Ticket { hash, id }
    }

    /// Takes the flight out. The caller then lets go of the lock and tells its waiters.
    #[inline]
    pub(crate) fn land(&mut self, ticket: Ticket) -> (Landed<K>, Waiters<T>) {
        let from_table = || Some(self.more.find_entry(ticket.hash, |flight| flight.id == ticket.id).ok()?.remove().0);
        let flight = self.first.take_if(|first| first.id == ticket.id).or_else(from_table);
        let Flight { key, outdated, latch, .. } = flight.expect("only its ticket removes a flight");
        (Landed { key, outdated }, Waiters(latch))
    }

    pub(crate) fn outdate_all(&mut self) {
        self.first.iter_mut().chain(&mut self.more).for_each(|flight| flight.outdated = true);
    }

    #[cfg(all(test, bedeck_loom))]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none() && self.more.is_empty()
    }
}

pub(crate) struct Landed<K> {
    pub(crate) key: K,
    pub(crate) outdated: bool,
}

impl<K, T: Clone> Flight<K, T> {
    /// `None` if waiting would deadlock, because this flight needs one that the caller is inside.
    pub(crate) fn join(&mut self) -> Option<Waiter<T>> {
        let edges = Edges::toward(self.id)?;
        Some(Waiter { latch: Arc::clone(self.latch.get_or_insert_default()), _edges: edges })
    }
}

/// Those who wait for a flight that has landed. Dropping this sends them back empty-handed.
pub(crate) struct Waiters<T: Clone>(Option<Arc<Latch<Option<T>>>>);

impl<T: Clone> Waiters<T> {
    #[inline]
    pub(crate) fn serve(mut self, value: impl FnOnce() -> T) {
        if self.0.is_some() {
            // Made while `self` can still release them, since it may panic.
            let value = value();
            if let Some(latch) = self.0.take() {
                latch.open(Some(value));
            }
        }
    }
}

impl<T: Clone> Drop for Waiters<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(latch) = self.0.take() {
            latch.open(None);
        }
    }
}

pub(crate) struct Waiter<T> {
    latch: Arc<Latch<Option<T>>>,
    _edges: Edges,
}

impl<T: Clone> Waiter<T> {
    pub(crate) fn wait(self) -> Option<T> {
        self.latch.wait()
    }

    pub(crate) async fn wait_async(self) -> Option<T> {
        self.latch.wait_async().await
    }
}
