//! The bounds that every stack must keep, whatever the backend does.

use std::time::Duration;

use bedeck::Error;
use outages::{Failure, millis, secs};

use crate::case::{BUDGET, Case, Layer, PATIENCE, RECOVERED};
use crate::stack::Outcome;
use crate::trace::Span;

/// tokio's timers ring on whole milliseconds.
const TICK: Duration = millis(1);
/// One to join the queue, one to reach its head, one for the turn, and a few to spare.
const MOST_POLLS: u32 = 8;

#[derive(Debug)]
pub struct Breach {
    pub rule: &'static str,
    pub evidence: String,
}

type Checked = Result<(), Breach>;

fn require(holds: bool, rule: &'static str, evidence: &impl std::fmt::Debug) -> Checked {
    if holds { Ok(()) } else { Err(Breach { rule, evidence: format!("{evidence:?}") }) }
}

pub fn check(case: &Case, outcome: &Outcome) -> Checked {
    for span in &outcome.spans {
        require(
            span.deadline.is_none_or(|deadline| span.end <= deadline + TICK),
            "nobody waits past their deadline",
            span,
        )?;
    }
    for (depth, layer) in case.layers.iter().enumerate() {
        let at = |depth| outcome.spans.iter().filter(|span| span.depth == depth).collect();
        let view = View { all: &outcome.spans, calls: at(depth), runs: at(depth + 1) };
        match *layer {
            Layer::Timeout(limit) => view.timeout(limit),
            Layer::Retry { attempts, has_budget, .. } => view.retry(attempts, has_budget),
            Layer::Cache { ttl, stale_if_error, .. } => {
                view.cache(stale_if_error.map(|stale| ttl + stale)).and_then(|()| view.takeover())
            }
            Layer::Breaker { cooldown, .. } => view.breaker(cooldown),
            Layer::Rate { calls, per, burst, .. } => view.rate(calls, per, burst),
            Layer::Concurrency { limit, wait, queue } => view.concurrency(limit, if wait { queue } else { Some(0) }),
        }?;
    }
    require(outcome.places_in_use == 0, "no place is lost", &outcome.places_in_use)?;
    require(outcome.last_answer.is_ok(), "a call succeeds once all is quiet", &outcome.last_answer)?;
    for call in outcome.calls.iter().filter(|call| call.start >= RECOVERED && !case.is_tight) {
        let was_cancelled = matches!(call.answer, Err(Failure::TimedOut)) && call.length() < PATIENCE;
        let is_well = call.answer.is_ok() || was_cancelled;
        require(is_well && call.length() <= millis(100), "calls succeed again by themselves, under traffic", call)?;
    }
    Ok(())
}

/// One layer: the calls that it got, and the runs of its body. Each list is in the order of beginning.
struct View<'a> {
    all: &'a [Span],
    calls: Vec<&'a Span>,
    runs: Vec<&'a Span>,
}

fn count_within(times: &[Duration], start: Duration, end: Duration) -> usize {
    times.partition_point(|time| *time <= end) - times.partition_point(|time| *time < start)
}

fn sorted(times: impl Iterator<Item = Duration>) -> Vec<Duration> {
    let mut times: Vec<_> = times.collect();
    times.sort_unstable();
    times
}

impl View<'_> {
    fn first_run(&self, call: &Span) -> Option<&Span> {
        call.children.first().map(|id| &self.all[*id])
    }

    fn refusals(&self) -> impl Iterator<Item = (&Span, &Error)> {
        let own = self.calls.iter().filter(|call| call.children.is_empty());
        own.filter_map(|call| Some((*call, call.failure()?.of_bedeck()?)))
    }

    /// The runs that may overlap `call`, since none outlasts its caller's patience.
    fn runs_near(&self, call: &Span) -> &[&Span] {
        let before = |time| self.runs.partition_point(|run| run.start < time);
        &self.runs[before(call.start.saturating_sub(PATIENCE + TICK))..before(call.end + TICK)]
    }

    fn timeout(&self, limit: Duration) -> Checked {
        self.calls.iter().try_for_each(|call| require(call.length() <= limit + TICK, "a timeout is on time", call))
    }

    fn retry(&self, attempts: u32, has_budget: bool) -> Checked {
        for call in &self.calls {
            require(call.children.len() <= attempts as usize, "a retry keeps to its attempts", call)?;
        }
        let calls = sorted(self.calls.iter().map(|call| call.start));
        // A retry is granted when the attempt before it ends.
        let retried = self.calls.iter().flat_map(|call| call.children.iter().rev().skip(1));
        let retries = sorted(retried.map(|id| self.all[*id].end));
        for now in retries.iter().filter(|_| has_budget) {
            // Counts may be kept by the second, so the window's edge is that uncertain.
            let spent = count_within(&retries, now.saturating_sub(secs(9)), *now);
            let allowed = BUDGET * count_within(&calls, now.saturating_sub(secs(11)), *now) as f64 + 100.0;
            require(spent as f64 <= allowed.ceil(), "retries keep to their budget", &(now, spent, allowed))?;
        }
        Ok(())
    }

    /// `usable` is how long after its load a value may be served, if that includes a stale time.
    fn cache(&self, usable: Option<Duration>) -> Checked {
        let loads_for = |call: &Span, until| {
            let near = self.runs_near(call).iter().copied();
            near.filter(|run| run.key == call.key && run.overlaps(call.start, until)).collect::<Vec<_>>()
        };
        // A load with no other beside it is sure to have been stored.
        let is_stored = |run: &Span| matches!(run.answer, Some(Ok(_))) && loads_for(run, run.end).len() == 1;
        let stored: Vec<_> = self.runs.iter().filter(|run| usable.is_some() && is_stored(run)).collect();

        for call in self.calls.iter().filter(|call| !call.length().is_zero() || call.failure().is_some()) {
            let waited_until = self.first_run(call).map_or(call.end, |run| run.start);
            let mut others = loads_for(call, waited_until);
            others.retain(|run| !call.children.contains(&run.id));
            let lengths = sorted(others.iter().map(|run| run.length()));
            let two_longest: Duration = lengths.iter().rev().take(2).sum();
            require(waited_until - call.start <= two_longest, "nobody waits for more than two loads by others", call)?;
            require(call.children.len() <= 1, "a caller runs the body at most once", call)?;

            let Some(usable) = usable else { continue };
            let earlier = &stored[..stored.partition_point(|run| run.start < call.start)];
            let last_stored = earlier.iter().rfind(|run| run.key == call.key && run.end < call.start);
            if last_stored.is_some_and(|run| call.end < run.end + usable) {
                require(call.failure().is_none(), "a stale value wins over an error", call)?;
                let loads = loads_for(call, call.end);
                let longest = loads.iter().map(|run| run.length()).max().unwrap_or_default();
                let one_was_dropped = loads.iter().any(|run| run.answer.is_none());
                require(
                    one_was_dropped || call.length() <= longest,
                    "a stale value goes to every waiter at once",
                    call,
                )?;
            }
        }
        Ok(())
    }

    /// Of the first failure in a row, which no waiter has had to sit through another load for.
    fn takeover(&self) -> Checked {
        for failed in self.runs.iter().filter(|run| !matches!(run.answer, Some(Ok(_))) && !run.length().is_zero()) {
            let is_beside = |run: &&&Span| run.key == failed.key && run.overlaps(failed.start, failed.end - TICK);
            if self.runs_near(failed).iter().filter(is_beside).count() > 1 {
                continue;
            }
            let since = |time| self.calls.partition_point(|call| call.start < time);
            let joined = self.calls[since(failed.start + TICK)..since(failed.end)].iter();
            let waiters: Vec<_> = joined.filter(|call| call.key == failed.key && call.end >= failed.end).collect();
            let heirs: Vec<_> =
                waiters.iter().filter(|call| self.first_run(call).is_some_and(|run| run.start == failed.end)).collect();
            // One that fails at once is the second load, after which each waiter runs the body.
            if heirs.iter().any(|heir| heir.end == failed.end) {
                continue;
            }
            require(heirs.len() <= 1, "a single waiter takes over", failed)?;
            let due = |call: &Span| call.deadline.unwrap_or(Duration::MAX);
            let is_best = heirs.iter().all(|heir| waiters.iter().all(|waiter| due(waiter) <= due(heir)));
            require(is_best, "the waiter with the most time left takes over", failed)?;
        }
        Ok(())
    }

    fn breaker(&self, cooldown: Duration) -> Checked {
        let news = sorted(self.runs.iter().flat_map(|run| [run.start, run.end]));
        let mut promise: Option<(Duration, Duration)> = None;
        for (call, error) in self.refusals() {
            let Error::CircuitOpen { retry_after, .. } = *error else {
                return require(false, "a breaker says why", call);
            };
            let is_recent = count_within(&news, call.start.saturating_sub(cooldown), call.start) > 0;
            require(is_recent, "another call may try after a cooldown", call)?;
            let is_broken =
                promise.is_some_and(|(made, due)| due <= call.start && count_within(&news, made, call.start) == 0);
            let is_true = !retry_after.is_zero() && retry_after <= cooldown && !is_broken;
            require(is_true, "an open circuit reports a true wait", call)?;
            promise = Some((call.start, call.start + retry_after));
        }
        self.refusals_yield()
    }

    fn rate(&self, calls: u32, per: Duration, burst: Option<u32>) -> Checked {
        let starts = sorted(self.runs.iter().map(|run| run.start));
        for start in &starts {
            for length in [per / 10, per, per * 5] {
                let periods = (length + TICK).div_duration_f64(per);
                let allowed = match burst {
                    Some(burst) => f64::from(burst) + f64::from(calls) * periods,
                    None => f64::from(calls) * (periods.ceil() + 1.0),
                };
                let passed = count_within(&starts, *start, *start + length);
                require(passed as f64 <= allowed, "a rate limit keeps to its quota", &(start, length, passed))?;
            }
        }
        self.queue().and_then(|()| self.refusals_yield())
    }

    fn concurrency(&self, limit: usize, queue: Option<usize>) -> Checked {
        let mut running: Vec<&Span> = Vec::new();
        for run in &self.runs {
            running.retain(|other| other.ended_before > run.id);
            running.push(run);
            require(running.len() <= limit, "a concurrency limit is kept", run)?;
        }
        let mut waiting = Vec::new();
        for call in self.calls.iter().filter(|_| queue.is_some()) {
            waiting.push(self.first_run(call).map_or(call.end, |run| run.start));
            waiting.retain(|until| *until > call.start);
            require(Some(waiting.len()) <= queue, "a queue keeps to its length", call)?;
        }
        self.queue().and_then(|()| self.refusals_yield())
    }

    fn queue(&self) -> Checked {
        let mut last_served = Duration::ZERO;
        for call in &self.calls {
            require(call.polls <= MOST_POLLS, "a waiter costs a constant number of polls", call)?;
            if let Some(run) = self.first_run(call) {
                require(run.start >= last_served, "waiters are served in order", call)?;
                last_served = run.start;
            }
        }
        Ok(())
    }

    fn refusals_yield(&self) -> Checked {
        self.refusals().try_for_each(|(call, _)| require(call.polls > 1, "a refused call yields", call))
    }
}
