//! A singleton's slots, one for each key. One without keys has the key `()`.

use std::ops::Deref;

use hashbrown::HashTable;

use crate::expansion::{Lookup, OwnedKey};
use crate::foundation::context::loads::{Holding, Inside};
use crate::foundation::loading::{Flights, Ticket, Waiter};
use crate::foundation::table::{Hasher, ReadMostly};

/// The key's hash, the key and the instance.
type Built<K, P> = (u64, K, P);

/// `P` points to an instance.
pub struct Instances<K, P> {
    built: ReadMostly<HashTable<Built<K, P>>, Flights<K, ()>>,
    hasher: Hasher,
}

impl<K, P> Default for Instances<K, P> {
    fn default() -> Self {
        Self { built: ReadMostly::new(HashTable::new(), Flights::default()), hasher: Hasher::default() }
    }
}

impl<K: OwnedKey, P: Clone> Instances<K, P> {
    #[inline]
    pub(super) fn get(&self, key: &impl Lookup<Owned = K>) -> Option<P> {
        let hash = self.hasher.hash(key);
        self.built.read().find(hash, |(_, built, _)| key.matches(built)).map(|(.., instance)| instance.clone())
    }
}

/// A slot that was seen empty. `Home` points to its `Instances`.
pub struct Vacancy<Home, K> {
    pub(super) home: Home,
    pub(super) key: K,
    pub(super) type_name: &'static str,
}

enum Step<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P> {
    Done(Result<P, Builder<Home, K, P>>),
    Wait(Waiter<()>, Vacancy<Home, K>),
}

impl<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P: Clone> Vacancy<Home, K> {
    /// The instance that another caller built, or else the duty to build it.
    #[track_caller]
    pub fn claim(mut self) -> Result<P, Builder<Home, K, P>> {
        loop {
            match self.step() {
                Step::Done(claim) => return claim,
                Step::Wait(waiter, vacancy) => (_, self) = (waiter.wait(), vacancy),
            }
        }
    }

    pub async fn claim_async(mut self) -> Result<P, Builder<Home, K, P>> {
        loop {
            let waiter;
            (waiter, self) = match self.step() {
                Step::Done(claim) => return claim,
                Step::Wait(waiter, vacancy) => (waiter, vacancy),
            };
            waiter.wait_async().await;
        }
    }

    #[track_caller]
    fn step(self) -> Step<Home, K, P> {
        let hash = self.home.hasher.hash(&self.key);
        let mut built = self.home.built.lock();
        if let Some((.., instance)) = built.shared().find(hash, |(_, key, _)| *key == self.key) {
            return Step::Done(Ok(instance.clone()));
        }
        let Some(flight) = built.private.find(hash, &self.key) else {
            let ticket = built.private.start(hash, self.key);
            drop(built);
            return Step::Done(Err(Builder { home: self.home, ticket: Some(ticket) }));
        };
        let waiter = flight.join();
        drop(built);
        let Some(waiter) = waiter else {
            panic!(
                "the constructor of the singleton `{}` asks for its own instance, directly or through another singleton",
                self.type_name
            );
        };
        Step::Wait(waiter, self)
    }
}

/// The duty to fill a slot. If it is dropped, the slot stays empty and a waiter takes over.
pub struct Builder<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P> {
    home: Home,
    ticket: Option<Ticket>,
}

impl<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P: Clone> Builder<Home, K, P> {
    pub fn run<R>(&self, constructor: impl FnOnce() -> R) -> R {
        let _inside = Inside::enter(self.ticket.map(|ticket| ticket.id));
        constructor()
    }

    pub fn run_async<F: Future>(&self, constructor: F) -> Holding<F> {
        Holding::new(self.ticket.map(|ticket| ticket.id), constructor)
    }

    pub fn publish(mut self, instance: P) -> P {
        if let Some(ticket) = self.ticket.take() {
            let mut built = self.home.built.lock();
            let (landed, _waiters) = built.private.land(ticket);
            let entry = (ticket.hash, landed.key, instance.clone());
            built.write(|built| _ = built.insert_unique(ticket.hash, entry, |(hash, ..)| *hash));
            drop(built);
        }
        instance
    }
}

impl<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P> Drop for Builder<Home, K, P> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            let _landed = self.home.built.lock().private.land(ticket);
        }
    }
}
