//! A singleton's slots, one for each key. One without keys has the key `()`.

use std::convert::Infallible;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Deref;
use std::pin::Pin;
use std::task::{Context, Poll};

use hashbrown::HashTable;

use crate::Error;
use crate::expansion::{Lookup, OwnedKey};
use crate::foundation::clock::Clock;
use crate::foundation::context::deadline::Deadline;
use crate::foundation::context::loads::{Inside, LoadId};
use crate::foundation::loading::{self, Caller, Claimant, Ending, Flights, Manner, Past, Ticket, Turn, Waiter};
use crate::foundation::sync::{RwLock, Unpoisoned};
use crate::foundation::table::Hasher;

/// `P` points to an instance.
pub struct Instances<K, P> {
    slots: RwLock<Slots<K, P>>,
    hasher: Hasher,
}

struct Slots<K, P> {
    /// The key's hash, the key and the instance.
    built: HashTable<(u64, K, P)>,
    flights: Flights<K, ()>,
}

impl<K, P> Default for Instances<K, P> {
    fn default() -> Self {
        Self {
            slots: RwLock::new(Slots { built: HashTable::new(), flights: Flights::default() }),
            hasher: Hasher::default(),
        }
    }
}

impl<K: OwnedKey, P: Clone> Instances<K, P> {
    #[inline]
    pub(super) fn get(&self, key: &impl Lookup<Owned = K>) -> Option<P> {
        self.slots.read().unpoisoned().find(self.hasher.hash(key), |built| key.matches(built))
    }
}

impl<K, P: Clone> Slots<K, P> {
    #[inline]
    fn find(&self, hash: u64, matches: impl Fn(&K) -> bool) -> Option<P> {
        self.built.find(hash, |(_, key, _)| matches(key)).map(|(.., instance)| instance.clone())
    }
}

/// A slot that was seen empty. `Home` points to its `Instances`.
pub struct Vacancy<Home, K> {
    home: Home,
    /// Taken while it looks.
    key: Option<K>,
    type_name: &'static str,
    /// The caller's, unless it must wait however long it takes.
    deadline: Option<Deadline>,
}

/// What a caller finds in the slot.
pub(crate) enum Found<P> {
    Built(P),
    /// It is the caller's turn to build.
    Empty(Ticket),
    OutOfTime(Deadline),
    Cycle,
}

pub enum Claim<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P, R> {
    Built(P),
    Empty(Builder<Home, K, P>),
    /// As if the constructor had returned this.
    Failed(R),
}

impl<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P: Clone> Vacancy<Home, K> {
    pub(super) fn new(home: Home, key: K, type_name: &'static str) -> Self {
        Self { home, key: Some(key), type_name, deadline: None }
    }

    /// With `timeout`, the constructor's result can say that the caller's deadline passed while it waited.
    #[track_caller]
    pub fn claim<R>(mut self, timeout: Option<fn(Error) -> R>) -> Claim<Home, K, P, R> {
        self.deadline = timeout.and_then(|_| Deadline::current());
        let found = loading::claim(&mut self);
        self.conclude(found, timeout)
    }

    pub async fn claim_async(mut self) -> Claim<Home, K, P, Infallible> {
        // It has no way to say that a sync timeout's deadline has passed.
        self.deadline = Deadline::current().filter(|deadline| deadline.clock == Clock::Task);
        let found = loading::claim_async(&mut self).await;
        self.conclude(found, None)
    }

    #[track_caller]
    fn conclude<R>(self, found: Found<P>, timeout: Option<fn(Error) -> R>) -> Claim<Home, K, P, R> {
        match (found, timeout) {
            (Found::Built(instance), _) => Claim::Built(instance),
            (Found::Empty(ticket), _) => Claim::Empty(Builder { home: self.home, ticket: Some(ticket) }),
            (Found::OutOfTime(deadline), Some(timeout)) => Claim::Failed(timeout(deadline.error())),
            (Found::OutOfTime(_), None) => unreachable!("only a thread that can say so runs out of time"),
            (Found::Cycle, _) => panic!(
                "the constructor of the singleton `{}` asks for its own instance, directly or through another singleton",
                self.type_name
            ),
        }
    }
}

impl<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P: Clone> Claimant for Vacancy<Home, K> {
    type Shared = ();
    type Claim = Found<P>;

    fn look(&mut self, Past { waits, ending }: Past<()>) -> ControlFlow<Found<P>, Waiter<()>> {
        let key = self.key.take().expect("a waiter keeps its key");
        let (hash, mut slots) = (self.home.hasher.hash(&key), self.home.slots.write().unpoisoned());
        let out_of_time = self.deadline.filter(|_| matches!(ending, Some(Ending::OutOfTime)));
        let found = slots.find(hash, |built| *built == key).map(Found::Built).or(out_of_time.map(Found::OutOfTime));
        let caller = Caller { manner: Manner::Exclusive, deadline: self.deadline.as_ref(), waits };
        let next;
        (self.key, next) = match found {
            Some(found) => (Some(key), Break(found)),
            None => match slots.flights.take_turn(hash, key, caller) {
                Turn::Run(ticket) => (None, Break(Found::Empty(ticket))),
                Turn::Wait(key, waiter) => (Some(key), Continue(waiter)),
                Turn::Cycle(key) => (Some(key), Break(Found::Cycle)),
            },
        };
        next
    }
}

/// The duty to fill a slot. If it is dropped, the slot stays empty and a waiter takes over.
pub struct Builder<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P> {
    home: Home,
    ticket: Option<Ticket>,
}

impl<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P: Clone> Builder<Home, K, P> {
    pub fn run<R>(&self, constructor: impl FnOnce() -> R) -> R {
        let _inside = Inside::enter(self.ticket.map(|ticket| ticket.run));
        constructor()
    }

    pub fn run_async<F: Future>(&self, constructor: F) -> Building<F> {
        Building { run: self.ticket.map(|ticket| ticket.run), constructor }
    }

    pub fn publish(mut self, instance: P) -> P {
        if let Some(ticket) = self.ticket.take() {
            let mut slots = self.home.slots.write().unpoisoned();
            let (key, waiters) = slots.flights.land(ticket, true);
            slots.built.insert_unique(ticket.hash, (ticket.hash, key, instance.clone()), |(hash, ..)| *hash);
            drop(slots);
            waiters.tell(|| Ending::Shared(()));
        }
        instance
    }
}

impl<Home: Deref<Target = Instances<K, P>>, K: OwnedKey, P> Drop for Builder<Home, K, P> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            let _landed = self.home.slots.write().unpoisoned().flights.land(ticket, false);
        }
    }
}

pin_project_lite::pin_project! {
    /// An async constructor.
    pub struct Building<F> {
        run: Option<LoadId>,
        #[pin]
        constructor: F,
    }
}

impl<F: Future> Future for Building<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let _inside = Inside::enter(*this.run);
        this.constructor.poll(task)
    }
}
