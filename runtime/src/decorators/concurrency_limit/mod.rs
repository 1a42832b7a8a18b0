//! `#[concurrency_limit]`.

mod keyed;
mod limit;
#[cfg(all(test, bedeck_loom))]
mod models;
mod place;
mod pool;

use std::time::Duration;

pub use limit::{ConcurrencyLimit, ConcurrencyLimitBuilder};
use place::Access;
pub use place::{Holding, Place};
use pool::{Claim, Pool};

use crate::Error;
use crate::expansion::{Fits, Lookup, OwnedKey};
use crate::foundation::context::deadline;
use crate::foundation::metrics::{self, Rejection, Series, Waiting};
use crate::foundation::places::LimitId;
use crate::foundation::queue::Ticket;
use crate::foundation::waits::{Edges, Held};

#[inline]
pub fn fit<'a, K>(_key: &impl Lookup<Owned = K>, state: &'a impl Fits<ConcurrencyLimit<K>>) -> &'a ConcurrencyLimit<K> {
    state.fit()
}

/// A `static` in the function, with the options that size nothing.
pub struct Call {
    function: &'static str,
    wait: bool,
    in_flight: Series,
}

impl Call {
    pub const fn new(function: &'static str, wait: bool) -> Self {
        Self { function, wait, in_flight: Series::calls_in_flight(function) }
    }

    /// Takes the place, if there is room at once.
    #[inline]
    pub fn try_admit<K: OwnedKey>(&'static self, place: &mut Place<'_, K>) -> bool {
        let is_taken = place.access.pool().try_take();
        if is_taken {
            place.note_taken(self.in_flight.raise());
        }
        is_taken
    }

    /// For a call that has found no room.
    #[cold]
    pub fn admit<K: OwnedKey>(&'static self, place: &mut Place<'_, K>) -> Result<(), Error> {
        self.queue(&place.access)?.map_or(Ok(()), Waiter::wait)?;
        place.note_taken(self.in_flight.raise());
        Ok(())
    }

    /// For an async function with `wait`. Without it, an async function has nothing to await.
    #[cfg(feature = "tokio")]
    pub async fn admit_async<K: OwnedKey>(&'static self, place: &mut Place<'_, K>) -> Result<(), Error> {
        if let Some(waiter) = self.queue(&place.access)? {
            waiter.wait_async().await?;
        }
        place.note_taken(self.in_flight.raise());
        Ok(())
    }

    /// `None` if a place has just come free, and is now the caller's.
    #[cold]
    fn queue<'a, K: OwnedKey>(&self, access: &'a Access<'_, K>) -> Result<Option<Waiter<'a>>, Error> {
        let (function, sizes, pool) = (self.function, access.shared.sizes, access.pool());
        // A call that waited for a limit which is itself waiting for this call might wait for ever.
        let may_wait = self.wait && sizes.limit > 0;
        let edges = may_wait.then(|| Edges::toward(Held::Place(LimitId::of(access.shared)))).flatten();
        match edges.and_then(|edges| Some((pool.take_or_queue(sizes.queue)?, edges))) {
            Some((Claim::Place, _)) => Ok(None),
            Some((Claim::Queued(ticket), _edges)) => {
                Ok(Some(Waiter { pool, ticket, has_place: false, _counted: Waiting::begin(function), _edges }))
            }
            None => {
                metrics::rejection(function, Rejection::Busy);
                tracing::debug!(target: "bedeck::concurrency_limit", function, limit = sizes.limit, "call refused");
                Err(Error::Busy { function, limit: sizes.limit })
            }
        }
    }
}

/// A call in the queue. Dropping it gives up its claim, unless it has taken up its place.
struct Waiter<'a> {
    pool: &'a Pool,
    ticket: Ticket,
    has_place: bool,
    _counted: Waiting,
    _edges: Edges,
}

impl Waiter<'_> {
    fn wait(mut self) -> Result<(), Error> {
        while !self.has_place {
            let was_called = self.ticket.bell.wait(deadline::remaining().unwrap_or(Duration::MAX));
            self.wake(was_called)?;
        }
        Ok(())
    }

    #[cfg(feature = "tokio")]
    async fn wait_async(mut self) -> Result<(), Error> {
        while !self.has_place {
            let was_called = self.ticket.bell.wait_async(unenforced_deadline()).await;
            self.wake(was_called)?;
        }
        Ok(())
    }

    /// A place that comes after the deadline is better spent on the next in line.
    fn wake(&mut self, was_called: bool) -> Result<(), Error> {
        deadline::check()?;
        self.has_place = was_called;
        Ok(())
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        if !self.has_place {
            self.pool.give_up(Some(&self.ticket));
        }
    }
}

/// An async timeout drops its waiter on time. A sync one can't, so its deadline needs a timer here.
#[cfg(feature = "tokio")]
async fn unenforced_deadline() {
    use crate::foundation::clock::{Clock, Wakeup};
    match deadline::Deadline::current().filter(|deadline| deadline.clock == Clock::Thread) {
        Some(deadline) => Wakeup::after(deadline.remaining()).await,
        None => std::future::pending().await,
    }
}
