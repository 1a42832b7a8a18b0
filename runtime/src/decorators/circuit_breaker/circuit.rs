//! One circuit's state machine. It reads no clock and takes no lock.

use std::collections::VecDeque;
use std::time::Duration;

use crate::foundation::clock::Moment;
use crate::foundation::metrics::Circuit as Position;

#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub(super) trip: Trip,
    pub(super) cooldown: Duration,
    pub(super) probes: u64,
}

#[derive(Clone, Copy)]
pub(super) enum Trip {
    InARow(u64),
    Rate { rate: f64, window: u64 },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Success,
    Failure,
    /// An ignored error, a panic or a cancellation, which says nothing about the service.
    Neither,
}

pub(super) struct Circuit {
    state: State,
    /// The number of the first call that belongs to this state. Earlier ones are old news.
    first_call: u64,
}

enum State {
    Closed { failures: u64, recent: VecDeque<bool> },
    Open { until: Moment },
    HalfOpen { admitted: u64, succeeded: u64 },
}

const HEALTHY: State = State::Closed { failures: 0, recent: VecDeque::new() };

impl Default for Circuit {
    fn default() -> Self {
        Self { state: HEALTHY, first_call: 0 }
    }
}

impl Circuit {
    pub(super) fn position(&self) -> Position {
        match self.state {
            State::Closed { .. } => Position::Closed,
            State::Open { .. } => Position::Open,
            State::HalfOpen { .. } => Position::HalfOpen,
        }
    }

    /// Lets call number `call` through, or gives the time left of the cooldown.
    pub(super) fn admit(&mut self, rules: &Rules, call: u64, now: Moment) -> Result<(), Duration> {
        match &mut self.state {
            State::Closed { .. } => {}
            State::Open { until } if now < *until => return Err(now.until(*until)),
            State::Open { .. } => {
                *self = Self { state: State::HalfOpen { admitted: 1, succeeded: 0 }, first_call: call }
            }
            State::HalfOpen { admitted, .. } if *admitted < rules.probes => *admitted += 1,
            State::HalfOpen { .. } => return Err(Duration::ZERO),
        }
        Ok(())
    }

    /// Takes in how call number `call` ended. `next_call` is the first number not yet given out.
    pub(super) fn record(&mut self, rules: &Rules, call: u64, verdict: Verdict, next_call: u64, now: Moment) {
        let open = State::Open { until: now.plus(rules.cooldown) };
        let next = match (&mut self.state, verdict) {
            _ if call < self.first_call => None,
            (State::Open { .. }, _) | (State::Closed { .. }, Verdict::Neither) => None,
            (State::Closed { failures, recent }, _) => {
                trips(rules.trip, failures, recent, verdict == Verdict::Failure).then_some(open)
            }
            (State::HalfOpen { .. }, Verdict::Failure) => Some(open),
            (State::HalfOpen { succeeded, .. }, Verdict::Success) => {
                *succeeded += 1;
                (*succeeded >= rules.probes).then_some(HEALTHY)
            }
            (State::HalfOpen { admitted, .. }, Verdict::Neither) => {
                *admitted -= 1;
                None
            }
        };
        if let Some(state) = next {
            *self = Self { state, first_call: next_call };
        }
    }
}

fn trips(trip: Trip, failures: &mut u64, recent: &mut VecDeque<bool>, failed: bool) -> bool {
    match trip {
        Trip::InARow(limit) => {
            *failures = if failed { *failures + 1 } else { 0 };
            *failures >= limit
        }
        Trip::Rate { rate, window } => {
            if recent.len() as u64 == window {
                *failures -= u64::from(recent.pop_front() == Some(true));
            }
            recent.push_back(failed);
            *failures += u64::from(failed);
            // At the precision of an `f32`, whose 0.1 is a little more than one in ten.
            recent.len() as u64 == window && *failures > 0 && (*failures as f64 / window as f64) as f32 >= rate as f32
        }
    }
}
