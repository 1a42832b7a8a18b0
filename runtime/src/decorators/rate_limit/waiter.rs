//! One call's way to its turn, sync or async.

use std::time::Duration;

use super::lane::{Caller, GRACE, Lane, Step};
use super::time::Time;
use super::turns::Pace;
use crate::Error;
use crate::foundation::clock;
use crate::foundation::context::deadline;
use crate::foundation::metrics::{self, Rejection};
use crate::foundation::queue::{Calls, Ticket};

/// Where a call finds its lane.
pub(crate) trait Home {
    fn pace(&self) -> &Pace;

    /// Runs `change` under the lane's lock.
    fn with_lane<R>(&self, change: impl FnOnce(&mut Lane) -> R) -> R;
}

/// The options that size nothing.
#[derive(Clone, Copy)]
pub struct Call {
    pub function: &'static str,
    pub wait: bool,
}

impl Call {
    #[cold]
    pub(crate) fn refuse(self, retry_after: Duration) -> Error {
        let function = self.function;
        metrics::rejection(function, Rejection::RateLimited);
        tracing::debug!(target: "bedeck::rate_limit", function, ?retry_after, "call refused");
        Error::RateLimited { function, retry_after }
    }
}

pub(crate) struct Waiter<H: Home> {
    home: H,
    call: Call,
    caller: Caller,
    /// Set while the caller may be in the line.
    in_line: Option<metrics::Waiting>,
}

impl<H: Home> Waiter<H> {
    pub(crate) fn new(home: H, call: Call, time: Time) -> Self {
        // A server may send the caller back, and it must then be ahead of those who came later.
        let ticket = matches!(time, Time::Remote(_)).then(Ticket::draw);
        Self { home, call, caller: Caller { ticket, time, has_waited: false }, in_line: None }
    }

    pub(crate) fn take_turn(&mut self) -> Result<(), Error> {
        loop {
            let is_virtual = self.caller.time.is_virtual();
            match self.look() {
                Step::Go => return Ok(()),
                Step::Refuse { retry_after } => return Err(self.call.refuse(retry_after)),
                Step::Wait(wait) if is_virtual => clock::sleep(wait),
                // Those ahead move a sandbox's clock themselves, if they are still at work.
                Step::Follow(limit) if is_virtual => {
                    if !self.ticket().bell.wait(GRACE) {
                        clock::sleep(limit);
                    }
                }
                Step::Wait(limit) | Step::Follow(limit) => _ = self.ticket().bell.wait(limit),
            }
        }
    }

    #[cfg(feature = "tokio")]
    pub(crate) async fn take_turn_async(&mut self) -> Result<(), Error> {
        loop {
            match self.look() {
                Step::Go => return Ok(()),
                Step::Refuse { retry_after } => return Err(self.call.refuse(retry_after)),
                Step::Wait(limit) | Step::Follow(limit) => {
                    let limit = self.caller.time.sleep(limit);
                    self.ticket().bell.wait_async(limit).await;
                }
            }
        }
    }

    fn look(&mut self) -> Step {
        let patience = if self.call.wait { deadline::remaining().unwrap_or(Duration::MAX) } else { Duration::ZERO };
        let (pace, mut calls) = (self.home.pace(), Calls::default());
        let step = self.home.with_lane(|lane| lane.look(&mut self.caller, patience, pace, &mut calls));
        if let Step::Wait(_) | Step::Follow(_) = step {
            self.caller.has_waited = true;
            self.in_line.get_or_insert_with(|| metrics::Waiting::begin(self.call.function));
        } else {
            self.in_line = None;
        }
        calls.ring();
        step
    }

    fn ticket(&self) -> &Ticket {
        self.caller.ticket.as_ref().expect("one who waits has joined the line")
    }
}

/// For a lane that only foresees the turns which a server gives out.
#[allow(dead_code, reason = "only an integration has a server")]
impl<H: Home> Waiter<H> {
    /// The server has no turn for another `wait`, so the caller goes back to its place in line.
    pub(crate) fn send_back(&mut self, wait: Duration) {
        self.caller.has_waited = false;
        self.in_line = Some(metrics::Waiting::begin(self.call.function));
        self.home.with_lane(|lane| lane.send_back(&mut self.caller, wait));
    }

    /// The server's window began no later than its answer. Counting from there, the line won't ask too soon.
    pub(crate) fn window_has_begun(&self) {
        if self.caller.has_waited {
            self.home.with_lane(|lane| lane.restart_period(self.home.pace()));
        }
    }
}

impl<H: Home> Drop for Waiter<H> {
    fn drop(&mut self) {
        if self.in_line.is_some() {
            let mut calls = Calls::default();
            self.home.with_lane(|lane| lane.leave(self.caller.ticket.as_ref(), &mut calls));
            calls.ring();
        }
    }
}
