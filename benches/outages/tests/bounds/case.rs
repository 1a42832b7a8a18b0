//! A random stack of decorators, with the traffic and the outages that it meets.

use std::time::Duration;

use fastrand::Rng;
use outages::backend::{Fault, Outage};
use outages::traffic::Traffic;
use outages::{millis, secs};

pub const SERVICE_TIME: Duration = millis(20);
/// Every caller gives up by then, with or without a deadline.
pub const PATIENCE: Duration = secs(6);
pub const BUDGET: f64 = 0.2;

const OUTAGES_END: Duration = secs(14);
/// The backlog takes up to 4 s, a lost request's caller 6 s, a stored error 1 s and two cooldowns 4 s.
pub const RECOVERED: Duration = secs(OUTAGES_END.as_secs() + 15);
const LENGTH: Duration = secs(RECOVERED.as_secs() + 3);

#[derive(Debug, Clone, Copy)]
pub enum Layer {
    Timeout(Duration),
    Retry {
        attempts: u32,
        delay: Duration,
        has_budget: bool,
    },
    Cache {
        ttl: Duration,
        stale_if_error: Option<Duration>,
        refresh_after: Option<Duration>,
        error_ttl: Option<Duration>,
    },
    Breaker {
        failures: u32,
        cooldown: Duration,
        probes: u32,
    },
    Rate {
        calls: u32,
        per: Duration,
        burst: Option<u32>,
        wait: bool,
    },
    Concurrency {
        limit: usize,
        wait: bool,
        queue: Option<usize>,
    },
}

#[derive(Debug, Clone)]
pub struct Case {
    /// From the top.
    pub layers: Vec<Layer>,
    pub outages: Vec<Outage>,
    pub traffic: Traffic,
    pub workers: usize,
    /// The limits are below what the traffic needs, so some calls fail even on a good day.
    pub is_tight: bool,
    pub callers: Callers,
}

#[derive(Debug, Clone, Copy)]
pub struct Callers {
    /// Half of them then have a deadline, each of another length.
    pub have_deadlines: bool,
    /// A tenth of them then drop their call at some moment.
    pub cancel: bool,
}

fn between(random: &mut Rng, shortest_ms: u64, longest_ms: u64) -> Duration {
    millis(random.u64(shortest_ms..=longest_ms))
}

fn maybe<T>(random: &mut Rng, make: impl FnOnce(&mut Rng) -> T) -> Option<T> {
    random.bool().then(|| make(random))
}

/// One of each kind, and a second of those that are often nested. The limits let `allowed` calls a second through.
fn all_layers(random: &mut Rng, attempts: [u32; 2], allowed: f64) -> Vec<Layer> {
    let (ttl, per, wait) = (between(random, 10, 2_000), between(random, 200, 1_000), random.bool());
    vec![
        Layer::Timeout(between(random, 100, 500)),
        Layer::Timeout(between(random, 500, 2_500)),
        Layer::Retry { attempts: attempts[0], delay: between(random, 0, 200), has_budget: false },
        Layer::Retry { attempts: attempts[1], delay: between(random, 0, 200), has_budget: true },
        Layer::Cache {
            ttl,
            stale_if_error: maybe(random, |random| between(random, 1_000, 20_000)),
            refresh_after: maybe(random, |_| ttl / 2),
            error_ttl: maybe(random, |random| millis(500) * random.u32(0..=2)),
        },
        Layer::Breaker {
            failures: random.u32(1..=8),
            cooldown: between(random, 200, 2_000),
            probes: random.u32(1..=3),
        },
        Layer::Rate {
            calls: (allowed * per.as_secs_f64()).ceil() as u32,
            per,
            burst: maybe(random, |random| random.u32(2..=20)),
            wait: random.bool(),
        },
        Layer::Concurrency {
            limit: (allowed * SERVICE_TIME.as_secs_f64()).ceil() as usize + 1,
            wait,
            queue: maybe(random, |random| random.usize(1..=30)).filter(|_| wait),
        },
    ]
}

impl Case {
    pub fn from_seed(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let traffic = Traffic { gap: between(random, 10, 50), length: LENGTH, keys: random.u32(1..=20), seed };
        let (rate, attempts) = (1.0 / traffic.gap.as_secs_f64(), [random.u32(2..=3), random.u32(2..=3)]);
        // Whoever retries against less room than this can keep an overload going, with any library.
        let most_load = rate * f64::from(attempts[0] * attempts[1]);
        let is_tight = random.u32(..3) == 0;

        let mut layers = all_layers(random, attempts, if is_tight { rate * 0.7 } else { most_load * 2.0 });
        random.shuffle(&mut layers);
        layers.truncate(random.usize(1..=6));

        let outage = |index: u64| {
            let fault =
                random.choice([Fault::Hang, Fault::Fail, Fault::Slow(8), Fault::Slow(40), Fault::Lose]).unwrap();
            let start = secs(2 + 6 * index) + between(random, 0, 1_000);
            Outage { fault, time: start..start + between(random, 200, 5_000) }
        };
        let outages = [0, 1].map(outage).into();
        let workers = (most_load * 4.0 * SERVICE_TIME.as_secs_f64()).ceil() as usize;
        let callers = Callers { have_deadlines: random.bool(), cancel: random.bool() };
        Self { layers, outages, traffic, workers, is_tight, callers }
    }

    /// Every case that is one step simpler.
    pub fn simplifications(&self) -> Vec<Self> {
        let changed = |change: &dyn Fn(&mut Self)| {
            let mut case = self.clone();
            change(&mut case);
            case
        };
        let layers = (0..self.layers.len()).map(|index| changed(&|case| _ = case.layers.remove(index)));
        let outages = (0..self.outages.len()).map(|index| changed(&|case| _ = case.outages.remove(index)));
        let deadlines = self.callers.have_deadlines.then(|| changed(&|case| case.callers.have_deadlines = false));
        let cancel = self.callers.cancel.then(|| changed(&|case| case.callers.cancel = false));
        layers.chain(outages).chain(deadlines).chain(cancel).collect()
    }
}
