//! One circuit's state machine. It reads no clock and takes no lock.

use std::collections::VecDeque;
use std::time::Duration;

use crate::foundation::clock::Moment;

pub(super) const DEFAULT_COOLDOWN: Duration = Duration::from_secs(30);

/// What a [`CircuitBreaker`](crate::CircuitBreaker) does with calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CircuitState {
    /// Calls go through.
    Closed,
    /// The cooldown is over, and a few calls may try.
    HalfOpen,
    /// Calls are refused until the cooldown ends.
    Open,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Rules {
    pub(super) trip: Trip,
    pub(super) cooldown: Duration,
    pub(super) probes: u64,
}

impl Rules {
    /// How long probes keep others out. Without a cooldown `probes` must still limit something.
    fn patience(&self) -> Duration {
        if self.cooldown.is_zero() { DEFAULT_COOLDOWN } else { self.cooldown }
    }
}

#[derive(Debug, Clone, Copy)]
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
    HalfOpen { succeeded: u64, round: Round },
}

/// The probes that keep others out. If they take too long, a new round begins. Their verdicts still
/// count then, or a service that is slower than the cooldown could never close its circuit.
struct Round {
    first_call: u64,
    running: u64,
    until: Moment,
}

const HEALTHY: State = State::Closed { failures: 0, recent: VecDeque::new() };

impl Default for Circuit {
    fn default() -> Self {
        Self { state: HEALTHY, first_call: 0 }
    }
}

impl Circuit {
    /// As of its last call: an open circuit stays open until a probe comes.
    pub(super) fn position(&self) -> CircuitState {
        match self.state {
            State::Closed { .. } => CircuitState::Closed,
            State::Open { .. } => CircuitState::Open,
            State::HalfOpen { .. } => CircuitState::HalfOpen,
        }
    }

    pub(super) fn position_at(&self, now: Moment) -> CircuitState {
        match self.state {
            State::Open { until } if now >= until => CircuitState::HalfOpen,
            _ => self.position(),
        }
    }

    /// Lets call number `call` through, or gives the time until one may try. A call that a probe makes is
    /// a probe too: refusing it would fail the first, and the circuit would never close.
    pub(super) fn admit(
        &mut self,
        rules: &Rules,
        call: u64,
        is_in_probe: impl FnOnce() -> bool,
        now: Moment,
    ) -> Result<(), Duration> {
        let new_round = || Round { first_call: call, running: 1, until: now.plus(rules.patience()) };
        match &mut self.state {
            State::Closed { .. } => {}
            State::Open { until } if now < *until => return Err(now.until(*until)),
            State::Open { .. } => {
                *self = Self { state: State::HalfOpen { succeeded: 0, round: new_round() }, first_call: call }
            }
            State::HalfOpen { round, .. } if now >= round.until => *round = new_round(),
            State::HalfOpen { succeeded, round } if *succeeded + round.running < rules.probes || is_in_probe() => {
                round.running += 1;
                round.until = now.plus(rules.patience());
            }
            State::HalfOpen { round, .. } => return Err(now.until(round.until)),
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
            (State::HalfOpen { succeeded, round }, _) => {
                round.running -= u64::from(call >= round.first_call);
                *succeeded += u64::from(verdict == Verdict::Success);
                (*succeeded >= rules.probes).then_some(HEALTHY)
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
