//! The runs in progress, by key.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use hashbrown::hash_table::{Entry, HashTable};

use super::room::Room;
use super::{Due, Ending, Waiter};
use crate::foundation::context::deadline::Deadline;
use crate::foundation::context::loads::LoadId;
use crate::foundation::waits::{Edges, Held};

/// How many runs of others a caller waits for.
const MOST_WAITS: u32 = 2;

/// A run without a deadline may hang for ever, and callers with one would then time out for ever. So
/// they stop joining a run that has been awaited for ten times their limit, or for this long if that is longer.
const LEAST_TRUST: Duration = Duration::from_secs(10);

/// It lives under the lock of a cache or a singleton.
pub(crate) struct Flights<K, T> {
    by_key: HashTable<Flight<K, T>>,
    last: LoadId,
}

/// All the runs for one key.
struct Flight<K, T> {
    hash: u64,
    key: K,
    /// The serial of its first run.
    id: u64,
    /// Runs with a lower serial may not store their value.
    current_from: u64,
    leader: Option<Leader>,
    /// Made for a second caller, because most flights have none.
    crowd: Option<Box<Crowd<K, T>>>,
}

struct Leader {
    serial: u64,
    due: Option<Due>,
}

struct Crowd<K, T> {
    /// One for each run beyond the first, so that each gets a key back when it lands.
    spare_keys: Vec<K>,
    /// Of the leader and of those that it displaced, if anybody waits for them.
    rooms: Vec<Awaited<T>>,
}

struct Awaited<T> {
    serial: u64,
    room: Arc<Room<T>>,
    trusted_until: Option<Due>,
}

#[derive(Clone, Copy)]
pub(crate) struct Caller<'a> {
    pub(crate) manner: Manner,
    pub(crate) deadline: Option<&'a Deadline>,
    /// How many runs it has waited for.
    pub(crate) waits: u32,
}

/// What a caller does about a leader.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    /// It waits, within limits.
    Shared,
    /// It waits however long that takes, because two runs may never overlap.
    Exclusive,
    /// It runs beside the leader.
    Hurried,
    /// It displaces the leader.
    Afresh,
}

pub(crate) enum Turn<K, T> {
    Run(Ticket),
    Wait(K, Waiter<T>),
    /// Waiting might deadlock, because the leader needs a run that the caller is inside, or a place that it holds.
    Cycle(K),
}

/// Names a run for the caller that makes it, who must [`land`](Flights::land) it.
#[derive(Clone, Copy)]
pub(crate) struct Ticket {
    pub(crate) hash: u64,
    pub(crate) run: LoadId,
    flight: u64,
}

impl<K, T> Default for Flights<K, T> {
    fn default() -> Self {
        static TABLES: AtomicU64 = AtomicU64::new(0);
        Self { by_key: HashTable::new(), last: LoadId { table: TABLES.fetch_add(1, Relaxed), serial: 0 } }
    }
}

impl<K: Eq, T: Clone> Flights<K, T> {
    #[inline]
    pub(crate) fn take_turn(&mut self, hash: u64, key: K, caller: Caller<'_>) -> Turn<K, T> {
        self.last.serial += 1;
        let run = self.last;
        let is_same = |flight: &Flight<K, T>| flight.hash == hash && flight.key == key;
        match self.by_key.entry(hash, is_same, |flight| flight.hash) {
            Entry::Occupied(flight) => flight.into_mut().take_turn(run, key, caller),
            Entry::Vacant(place) => {
                let leader = Some(Leader::new(run, caller));
                place.insert(Flight { hash, key, id: run.serial, current_from: 0, leader, crowd: None });
                Turn::Run(Ticket { hash, run, flight: run.serial })
            }
        }
    }

    /// Whether the key has a leader that is worth waiting for.
    pub(crate) fn is_loading(&self, hash: u64, key: &K, deadline: Option<&Deadline>) -> bool {
        let flight = self.by_key.find(hash, |flight| flight.hash == hash && flight.key == *key);
        flight.is_some_and(|flight| flight.trusted_leader(deadline).is_some())
    }

    /// The run's key, if it may store its value.
    #[inline]
    pub(crate) fn key_if_current(&self, ticket: Ticket) -> Option<&K> {
        let flight = self.by_key.find(ticket.hash, |flight| flight.id == ticket.flight)?;
        (ticket.run.serial >= flight.current_from).then_some(&flight.key)
    }

    /// Ends a run, and gives its key back. The caller then lets go of the lock and tells the waiters.
    ///
    /// With `settles`, the run is current and has a value. That outdates the runs that began before it,
    /// and does for the waiters of all.
    #[inline(always)]
    pub(crate) fn land(&mut self, ticket: Ticket, settles: bool) -> (K, Waiters<T>) {
        let found = self.by_key.find_entry(ticket.hash, |flight| flight.id == ticket.flight);
        let mut entry = found.ok().expect("a flight lasts as long as its runs");
        let (spare_key, waiters) = if entry.get().crowd.is_some() {
            entry.get_mut().land(ticket.run.serial, settles)
        } else {
            (None, Waiters(None))
        };
        let key = spare_key.unwrap_or_else(|| entry.remove().0.key);
        if self.by_key.capacity() > 4 * self.by_key.len() + 32 {
            self.shrink();
        }
        (key, waiters)
    }

    #[cold]
    fn shrink(&mut self) {
        self.by_key.shrink_to(2 * self.by_key.len(), |flight| flight.hash);
    }

    /// The result must be [told](Rescheduled::tell) once the lock is let go.
    pub(crate) fn set_due(&mut self, ticket: Ticket, due: Option<Due>) -> Rescheduled<T> {
        let serial = ticket.run.serial;
        let room = self.by_key.find_mut(ticket.hash, |flight| flight.id == ticket.flight).and_then(|flight| {
            if let Some(leader) = flight.leader.as_mut().filter(|leader| leader.serial == serial) {
                leader.due = due;
            }
            flight.awaited(serial).map(|awaited| Arc::clone(&awaited.room))
        });
        Rescheduled(room, due)
    }

    /// Keeps the runs of the matching keys with this hash from storing, and others from joining them.
    pub(crate) fn outdate(&mut self, hash: u64, matches: impl Fn(&K) -> bool) {
        let next = self.last.serial + 1;
        let flights = self.by_key.iter_hash_mut(hash).filter(|flight| flight.hash == hash && matches(&flight.key));
        flights.for_each(|flight| flight.outdate_before(next));
    }

    pub(crate) fn outdate_all(&mut self) {
        let next = self.last.serial + 1;
        self.by_key.iter_mut().for_each(|flight| flight.outdate_before(next));
    }

    #[cfg(all(test, bedeck_loom))]
    pub(crate) fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }
}

impl Leader {
    #[inline]
    fn new(run: LoadId, caller: Caller<'_>) -> Self {
        let deadline = caller.deadline.filter(|_| caller.manner != Manner::Exclusive);
        Self { serial: run.serial, due: deadline.map(Due::of) }
    }
}

impl<K, T: Clone> Flight<K, T> {
    #[cold]
    fn take_turn(&mut self, run: LoadId, key: K, caller: Caller<'_>) -> Turn<K, T> {
        let leader = match caller.manner {
            Manner::Exclusive => self.leader.as_ref(),
            Manner::Shared | Manner::Hurried => self.trusted_leader(caller.deadline),
            Manner::Afresh => None,
        };
        let waits =
            caller.manner == Manner::Exclusive || (caller.manner == Manner::Shared && caller.waits < MOST_WAITS);
        match leader {
            Some(&Leader { serial, due }) if waits => return self.join(LoadId { serial, ..run }, due, key, caller),
            Some(_) => {}
            None => self.leader = Some(Leader::new(run, caller)),
        }
        self.crowd().spare_keys.push(key);
        Turn::Run(Ticket { hash: self.hash, run, flight: self.id })
    }

    fn join(&mut self, leader: LoadId, due: Option<Due>, key: K, caller: Caller<'_>) -> Turn<K, T> {
        let toward = if caller.manner == Manner::Exclusive { Edges::from_loads_toward } else { Edges::toward };
        let Some(edges) = toward(Held::Load(leader)) else { return Turn::Cycle(key) };
        let rooms = &mut self.crowd().rooms;
        rooms.retain(|awaited| awaited.serial == leader.serial || Arc::strong_count(&awaited.room) > 1);
        // Rooms are in the order of their runs, so the leader's is the last.
        if rooms.last().is_none_or(|last| last.serial != leader.serial) {
            rooms.push(Awaited { serial: leader.serial, room: Room::new(due), trusted_until: None });
        }
        let awaited = rooms.last_mut().expect("it was just made");
        if let (None, Some(deadline)) = (awaited.trusted_until, caller.deadline) {
            awaited.trusted_until = Due::of(deadline).restarted(deadline.limit().saturating_mul(10).max(LEAST_TRUST));
        }
        Turn::Wait(key, Waiter::new(Arc::clone(&awaited.room), caller.deadline, caller.waits, edges))
    }

    fn trusted_leader(&self, deadline: Option<&Deadline>) -> Option<&Leader> {
        let has_passed = |due: Option<Due>| due.is_some_and(|due| due.has_passed());
        let is_given_up = |awaited: &Awaited<T>| {
            !awaited.room.is_running() || (deadline.is_some() && has_passed(awaited.trusted_until))
        };
        self.leader
            .as_ref()
            .filter(|leader| !has_passed(leader.due) && !self.awaited(leader.serial).is_some_and(is_given_up))
    }

    fn awaited(&self, serial: u64) -> Option<&Awaited<T>> {
        self.crowd.as_ref()?.rooms.iter().rfind(|awaited| awaited.serial == serial)
    }

    fn crowd(&mut self) -> &mut Crowd<K, T> {
        self.crowd.get_or_insert_with(|| Box::new(Crowd { spare_keys: Vec::new(), rooms: Vec::new() }))
    }

    fn outdate_before(&mut self, serial: u64) {
        self.current_from = serial;
        self.leader.take_if(|leader| leader.serial < serial);
    }

    /// Gives a spare key, unless this was the last run.
    #[cold]
    fn land(&mut self, serial: u64, settles: bool) -> (Option<K>, Waiters<T>) {
        let crowd = self.crowd();
        let (told, others): (Vec<_>, _) =
            crowd.rooms.drain(..).partition(|awaited| settles || awaited.serial == serial);
        crowd.rooms = others;
        let spare_key = crowd.spare_keys.pop();
        self.leader.take_if(|leader| leader.serial == serial);
        if settles {
            self.outdate_before(serial);
        }
        (
            spare_key,
            Waiters(
                (!told.is_empty()).then(|| Box::new(Rooms(told.into_iter().map(|awaited| awaited.room).collect()))),
            ),
        )
    }
}

/// A new time for a run's waiters.
#[must_use]
pub(crate) struct Rescheduled<T>(Option<Arc<Room<T>>>, Option<Due>);

impl<T> Rescheduled<T> {
    pub(crate) fn tell(self) {
        self.0.inspect(|room| room.set_due(self.1));
    }
}

/// Those who wait for a run that has landed. Dropping this tells them that it vanished.
pub(crate) struct Waiters<T>(Option<Box<Rooms<T>>>);

struct Rooms<T>(Vec<Arc<Room<T>>>);

impl<T: Clone> Waiters<T> {
    /// `ending` is called only if anybody waits. It may panic.
    #[inline]
    pub(crate) fn tell(self, ending: impl FnOnce() -> Ending<T>) {
        if let Some(mut rooms) = self.0 {
            let ending = ending();
            rooms.0.drain(..).for_each(|room| room.end(ending.clone()));
        }
    }
}

impl<T> Drop for Rooms<T> {
    fn drop(&mut self) {
        self.0.iter().for_each(|room| room.end(Ending::Vanished));
    }
}
