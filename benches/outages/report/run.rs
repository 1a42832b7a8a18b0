//! Takes one client through one outage.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use outages::backend::{Backend, Fault, Outage};
use outages::traffic::{Call, Traffic};
use outages::{clock, millis, secs};

use crate::clients::{BACKEND, Client, TTL, WORKERS};

pub const FAULTS: [(&str, Fault); 3] =
    [("hangs", Fault::Hang), ("fails", Fault::Fail), ("is ten times slower", Fault::Slow(10))];
/// The time before it warms the caches.
pub const OUTAGE: Range<Duration> = secs(60)..secs(90);
pub const TRAFFIC: Traffic = Traffic { gap: millis(5), length: secs(180), keys: 10_000, seed: 1 };

const SERVICE_TIME: Duration = millis(50);
/// Requests a second.
pub const CAPACITY: f64 = WORKERS as f64 / SERVICE_TIME.as_secs_f64();
/// A healthy call is far quicker than this.
const SLOW: Duration = secs(1);

pub struct Run {
    pub client: &'static str,
    calls: Vec<Call>,
    requests: Vec<Duration>,
}

/// Of the calls and requests that began in some stretch of time.
pub struct Figures {
    pub failed_percent: f64,
    pub stale_percent: f64,
    pub slowest: Duration,
    pub requests_per_second: f64,
}

fn is_stale(call: &Call) -> bool {
    call.answer.as_ref().is_ok_and(|made| call.end - *made > TTL)
}

impl Run {
    pub fn of(client: &Client, fault: Fault) -> Self {
        let backend = Arc::new(Backend::new(client.workers, SERVICE_TIME, vec![Outage { fault, time: OUTAGE }]));
        *BACKEND.lock().unwrap() = Some(Arc::clone(&backend));
        let calls = clock::simulate(TRAFFIC.seed, TRAFFIC.run(client.call));
        let run = Self { client: client.name, calls, requests: backend.arrivals() };
        assert!(
            run.last_trouble(OUTAGE.start - secs(3)).is_none(),
            "`{}` is in trouble before the outage",
            client.name
        );
        run
    }

    pub fn figures(&self, time: Range<Duration>) -> Figures {
        let called = |moment| self.calls.partition_point(|call| call.start < moment);
        let requested = |moment| self.requests.partition_point(|request| *request < moment);
        let calls = &self.calls[called(time.start)..called(time.end)];
        let percent =
            |is: fn(&Call) -> bool| 100.0 * calls.iter().filter(|call| is(call)).count() as f64 / calls.len() as f64;
        Figures {
            failed_percent: percent(|call| call.answer.is_err()),
            stale_percent: percent(is_stale),
            slowest: calls.iter().map(Call::length).max().unwrap_or_default(),
            requests_per_second: (requested(time.end) - requested(time.start)) as f64
                / (time.end - time.start).as_secs_f64(),
        }
    }

    /// From the end of the outage to the last call in trouble. `None` if there were some until the end.
    pub fn time_to_recover(&self) -> Option<Duration> {
        let last = self.last_trouble(TRAFFIC.length).unwrap_or_default();
        (last + secs(5) < TRAFFIC.length).then(|| last.saturating_sub(OUTAGE.end))
    }

    /// When the last call began that failed, was slow or got a stale value. The caches' cold start is left out.
    fn last_trouble(&self, before: Duration) -> Option<Duration> {
        let troubled = self.calls.iter().filter(|call| call.answer.is_err() || call.length() > SLOW || is_stale(call));
        troubled.map(|call| call.start).rfind(|start| (TTL..before).contains(start))
    }
}
