//! How `#[atomic]` tells the `#[retry]` and `#[timeout]` above it that a COMMIT is in doubt,
//! whatever error type lies between them.

use std::cell::Cell;
use std::sync::Arc;

use super::gate::Gate;
use crate::Error;
use crate::error::ErrorKind;
use crate::error::Failure;

thread_local! {
    /// Counts the doubtful commits that this thread has seen. Only changes in it mean anything.
    static DOUBTS: Cell<u32> = const { Cell::new(0) };
}

/// Notices a doubtful commit between its start and now. It must not be held across an `await`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Watch(u32);

impl Watch {
    #[inline]
    pub(crate) fn start() -> Self {
        Self(DOUBTS.get())
    }

    #[inline]
    pub(crate) fn saw_doubt(self) -> bool {
        DOUBTS.get() != self.0
    }
}

pub(crate) fn raise_doubt() {
    DOUBTS.set(DOUBTS.get().wrapping_add(1));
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
    gates: Vec<Arc<Gate>>,
    answered: bool,
}

impl InFlight {
    /// Asks leave to send COMMIT, which is refused once the deadline has passed.
    pub(crate) fn begin(function: &'static str) -> Result<Self, Error> {
        crate::foundation::context::deadline::check()?;
        // Until every gate is passed nothing has been sent, so an early return leaves no doubt.
        let mut commit = Self { function, gates: Vec::new(), answered: true };
        for gate in Gate::all() {
            gate.begin_commit()?;
            commit.gates.push(gate);
        }
        commit.answered = false;
        Ok(commit)
    }

    /// The database said that it did not commit.
    pub(crate) fn refused(mut self) {
        self.answered = true;
    }

    /// The database committed, and the call is about to return `Ok`. Call it once the transaction
    /// has left the context and its hooks have run.
    pub(crate) fn committed(mut self) {
        self.answered = true;
        // A `#[timeout]` stacked on `#[atomic]` speaks for the transaction, so from here on it may
        // not say `Timeout`, which would mean that nothing was committed.
        self.gates.retain(|gate| !gate.speaks_for_transaction());
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        if self.answered {
            self.gates.iter().for_each(|gate| gate.settle_commit());
        } else {
            raise_doubt();
            tracing::error!(
                target: "bedeck::atomic",
                function = self.function,
                kind = ?ErrorKind::CommitUnknown,
                "COMMIT got no answer, so the transaction may or may not have been applied"
            );
        }
    }
}
