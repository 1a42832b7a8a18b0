//! What decorators know about the call they are in, and how they learn about each other.
//!
//! Each part lives in a thread-local. Sync code sets it for the length of a call, and async code
//! for the length of one poll, so nothing leaks to a sibling future or to a spawned task.

pub(crate) mod commit;
pub(crate) mod deadline;
pub(crate) mod gate;
pub(crate) mod loads;
#[cfg(all(test, bedeck_loom))]
mod models;
pub(crate) mod transaction;
mod watch;

use super::{places, sandbox, trace};

/// The parts of the context that follow a body onto a worker thread.
pub(crate) struct Inherited {
    transaction: transaction::Inherited,
    loads: loads::Held,
    places: places::Inherited,
    sandbox: sandbox::Inherited,
    trace: trace::Inherited,
}

impl Inherited {
    pub(crate) fn capture() -> Self {
        Self {
            transaction: transaction::Inherited::capture(),
            loads: loads::Held::current(),
            places: places::Inherited::capture(),
            sandbox: sandbox::Inherited::capture(),
            trace: trace::Inherited::capture(),
        }
    }

    pub(crate) fn run<R>(self, body: impl FnOnce() -> R) -> R {
        let body = || self.places.run(|| self.trace.run(body));
        self.sandbox.run(|| self.transaction.run(|| self.loads.run(body)))
    }
}
