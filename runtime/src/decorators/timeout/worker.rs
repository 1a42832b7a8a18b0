use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use super::Sendable;
use super::pool::{Abandonment, Busy, Pool};
use crate::Error;
use crate::foundation::clock::Clock;
use crate::foundation::context::Inherited;
use crate::foundation::context::commit::{self, Seen, Watch};
use crate::foundation::context::deadline::{self, Deadline};
use crate::foundation::context::gate::Gate;
use crate::foundation::metrics::{self, Rejection};
use crate::foundation::sync::Unpoisoned;

/// A sync body under a deadline.
pub struct OnWorker {
    pub function: &'static str,
    pub limit: Duration,
    /// Whether `#[atomic]` is stacked below.
    pub wraps_atomic: bool,
}

impl OnWorker {
    pub fn run<R: Sendable<Bounds> + 'static, Arguments: Send + 'static, Bounds: 'static>(
        self,
        arguments: Arguments,
        body: fn(Arguments) -> R,
    ) -> Result<R, Error> {
        let function = self.function;
        let own = Deadline::after(function, self.limit, Clock::Thread);
        let Some(deadline) = deadline::earliest(Deadline::current(), own).map(Deadline::for_thread) else {
            return Ok(body(arguments));
        };
        if deadline.remaining().is_zero() {
            return Err(super::cut_off(function, &deadline, false));
        }
        let pool = Pool::of_this_process();
        if pool.is_overloaded() {
            return Err(overloaded(function, pool));
        }

        let gate = Arc::new(Gate::new(deadline, self.wraps_atomic));
        let call = Arc::new(Call { state: Mutex::new(CallState::Running), finished: Condvar::new() });
        let job = {
            let (gate, call, context) = (Arc::clone(&gate), Arc::clone(&call), Inherited::capture());
            move |worker: Busy<'_>| {
                let watch = Watch::start();
                let returned = panic::catch_unwind(AssertUnwindSafe(|| {
                    context.run(|| gate.guard(|| deadline::within(Some(deadline), || body(arguments).pack())))
                }));
                call.report(worker, Report { returned, seen: watch.seen() });
            }
        };
        pool.submit(Box::new(job)).map_err(|_| overloaded(function, pool))?;

        let Some(report) = call.wait(&deadline, pool) else {
            let seen = gate.close();
            commit::raise(seen);
            return Err(super::cut_off(function, &deadline, seen.saw_doubt()));
        };
        commit::raise(report.seen);
        report.returned.map(R::unpack).map_err(|payload| panic::resume_unwind(payload))
    }
}

fn overloaded(function: &'static str, pool: &Pool) -> Error {
    metrics::rejection(function, Rejection::Overloaded);
    Error::Overloaded { function, abandoned: pool.abandoned() }
}

/// Where the worker and the caller meet.
struct Call<R> {
    state: Mutex<CallState<R>>,
    finished: Condvar,
}

enum CallState<R> {
    Running,
    Finished(Report<R>),
    Abandoned { _counted: Abandonment },
    Over,
}

struct Report<R> {
    returned: std::thread::Result<R>,
    seen: Seen,
}

impl<R> Call<R> {
    fn report(&self, worker: Busy<'_>, report: Report<R>) {
        let mut state = self.state.lock().unpoisoned();
        if let CallState::Running = *state {
            drop(worker);
            *state = CallState::Finished(report);
            drop(state);
            self.finished.notify_one();
            return;
        }
        // Nobody wants the result. Its `Drop` is user code, so the worker is abandoned until that ends.
        let abandoned = std::mem::replace(&mut *state, CallState::Over);
        drop(state);
        drop(report);
        drop(abandoned);
    }

    fn wait(&self, deadline: &Deadline, pool: &'static Pool) -> Option<Report<R>> {
        let patience = deadline.remaining();
        let state = self.state.lock().unpoisoned();
        let running = |state: &mut CallState<R>| matches!(state, CallState::Running);
        let (mut state, _) = self.finished.wait_timeout_while(state, patience, running).unpoisoned();
        if let CallState::Finished(report) = std::mem::replace(&mut *state, CallState::Over) {
            return Some(report);
        }
        *state = CallState::Abandoned { _counted: pool.abandon() };
        None
    }
}
