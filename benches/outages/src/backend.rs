//! A server with a few workers and one queue. Like most servers it doesn't notice that a client has
//! left, so a request that was given up on still takes its turn.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;

use crate::{Answer, Failure, clock};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// No work starts. Requests queue, and are served when the fault ends.
    Hang,
    /// Each request takes its usual time and then fails.
    Fail,
    /// Each request takes this many times as long.
    Slow(u32),
    /// Requests vanish, and are never answered.
    Lose,
}

#[derive(Debug, Clone)]
pub struct Outage {
    pub fault: Fault,
    pub time: Range<Duration>,
}

pub struct Backend {
    service_time: Duration,
    outages: Vec<Outage>,
    /// When each worker will have served what it has been given.
    free_at: Mutex<BinaryHeap<Reverse<Duration>>>,
    arrivals: Mutex<Vec<Duration>>,
}

impl Backend {
    pub fn new(workers: usize, service_time: Duration, outages: Vec<Outage>) -> Self {
        let free_at = Mutex::new(vec![Reverse(Duration::ZERO); workers].into());
        Self { service_time, outages, free_at, arrivals: Mutex::default() }
    }

    pub async fn get(&self) -> Answer {
        self.arrivals.lock().unwrap().push(clock::now());
        if self.outage_at(clock::now()).is_some_and(|outage| outage.fault == Fault::Lose) {
            return std::future::pending().await;
        }
        let (end, answer) = self.schedule();
        clock::sleep_until(end).await;
        answer
    }

    /// When each request came.
    pub fn arrivals(&self) -> Vec<Duration> {
        self.arrivals.lock().unwrap().clone()
    }

    fn schedule(&self) -> (Duration, Answer) {
        let mut free_at = self.free_at.lock().unwrap();
        let mut worker = free_at.peek_mut().expect("a backend has a worker");
        let mut start = worker.0.max(clock::now());
        while let Some(Outage { fault: Fault::Hang, time }) = self.outage_at(start) {
            start = time.end;
        }
        let fault = self.outage_at(start).map(|outage| outage.fault);
        let slowdown = if let Some(Fault::Slow(times)) = fault { times } else { 1 };
        let end = start + self.service_time * slowdown;
        worker.0 = end;
        (end, if fault == Some(Fault::Fail) { Err(Failure::Backend) } else { Ok(end) })
    }

    fn outage_at(&self, time: Duration) -> Option<&Outage> {
        self.outages.iter().find(|outage| outage.time.contains(&time))
    }
}
