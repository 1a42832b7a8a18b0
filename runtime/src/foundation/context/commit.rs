//! How a call tells the decorators above it that it has committed, that it may have, or that it
//! must not be repeated. They listen with a [`Watch`], and across a sync `#[timeout]` with a [`Gate`].

use std::sync::Arc;

use super::gate::{Gate, Outcome};
use super::watch::{self, Event};
pub(crate) use super::watch::{Seen, Watch};
use super::{deadline, transaction};
use crate::Error;
use crate::error::{ErrorKind, Failure};

/// Says that a transaction may or may not have been committed. That also forbids a retry.
pub(crate) fn raise_doubt() {
    raise(Event::Doubt.into());
}

/// Says that no `#[retry]` above may repeat the current attempt.
pub(crate) fn forbid_retry() {
    raise(Event::RetryForbidden.into());
}

/// Says again what was seen somewhere else: on another thread, or in an earlier poll.
#[inline]
pub(crate) fn raise(seen: Seen) {
    #[cold]
    fn tell(seen: Seen) {
        seen.log();
        // What an abandoned body does later is no part of any call further out.
        Gate::all().all(|gate| gate.note(seen));
    }
    if seen != Seen::default() {
        tell(seen);
    }
}

/// What a timeout returns in place of `timeout` when a commit is in doubt.
pub(crate) fn unknown(function: &'static str, timeout: Error) -> Error {
    // As text, so that nobody who walks the sources takes this for a timeout.
    let reason = format!("the deadline passed while COMMIT was in flight ({timeout})");
    Failure::new(ErrorKind::CommitUnknown, reason).in_function(function)
}

/// A COMMIT that is about to be sent or awaits its answer. Dropping it means that no answer came.
pub(crate) struct InFlight {
    function: &'static str,
    passed: Vec<Arc<Gate>>,
    /// What to report if this is dropped now.
    outcome: Outcome,
}

impl InFlight {
    /// Asks leave to send COMMIT, which is refused once the deadline has passed.
    pub(crate) fn begin(function: &'static str) -> Result<Self, Error> {
        deadline::check()?;
        Self::through(function, Gate::all())
    }

    pub(super) fn through(function: &'static str, gates: impl Iterator<Item = Arc<Gate>>) -> Result<Self, Error> {
        let mut commit = Self { function, passed: Vec::new(), outcome: Outcome::NotCommitted };
        for gate in gates {
            gate.begin_commit()?;
            commit.passed.push(gate);
        }
        commit.outcome = Outcome::Lost;
        Ok(commit)
    }

    /// The database said that it did not commit.
    pub(crate) fn refused(mut self) {
        self.outcome = Outcome::NotCommitted;
    }

    /// The database committed, and the call is about to return `Ok`. Call it once the transaction
    /// has left the context and its hooks have run.
    pub(crate) fn committed(mut self) {
        self.outcome = Outcome::Committed;
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.passed.iter().for_each(|gate| gate.end_commit(self.outcome));
        self.outcome.seen().log();
        match self.outcome {
            Outcome::NotCommitted => {}
            Outcome::Committed => watch::place_commit(transaction::depth()),
            Outcome::Lost => tracing::error!(
                target: "bedeck::atomic",
                function = self.function,
                kind = ?ErrorKind::CommitUnknown,
                "COMMIT got no answer, so the transaction may or may not have been applied"
            ),
        }
    }
}
