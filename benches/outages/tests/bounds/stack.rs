//! Builds a case's stack out of decorated functions, and takes it through its outages.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use bedeck::{Cache, CircuitBreaker, ConcurrencyLimit, RateLimit};
use bedeck::{circuit_breaker, concurrency_limit, rate_limit, retry, timeout, ttl_cache};
use outages::backend::Backend;
use outages::traffic::Call;
use outages::{Answer, Failure, Key, Value, clock, millis, secs};

use crate::case::{Callers, Case, Layer, PATIENCE, SERVICE_TIME};
use crate::trace::{Span, Trace};

enum Built {
    Timeout(Duration),
    Retry { attempts: u32, delay: Duration, has_budget: bool },
    Cache { cache: Cache<Key, Value>, error_ttl: Option<Duration> },
    Breaker(CircuitBreaker),
    Rate { quota: RateLimit, wait: bool },
    Concurrency { places: ConcurrencyLimit, wait: bool },
}

/// Sets a builder's option if there is a value for it.
fn with<Builder, T>(builder: Builder, value: Option<T>, set: fn(Builder, T) -> Builder) -> Builder {
    value.into_iter().fold(builder, set)
}

fn build(layer: &Layer) -> Built {
    match *layer {
        Layer::Timeout(limit) => Built::Timeout(limit),
        Layer::Retry { attempts, delay, has_budget } => Built::Retry { attempts, delay, has_budget },
        Layer::Cache { ttl, stale_if_error, refresh_after, error_ttl } => {
            let cache = with(Cache::builder().ttl(ttl), stale_if_error, |cache, time| cache.stale_if_error(time));
            Built::Cache {
                cache: with(cache, refresh_after, |cache, time| cache.refresh_after(time)).build(),
                error_ttl,
            }
        }
        Layer::Breaker { failures, cooldown, probes } => {
            Built::Breaker(CircuitBreaker::builder().failures(failures).cooldown(cooldown).probes(probes).build())
        }
        Layer::Rate { calls, per, burst, wait } => {
            let quota = with(RateLimit::builder(calls, per), burst, |quota, burst| quota.burst(burst));
            Built::Rate { quota: quota.build(), wait }
        }
        Layer::Concurrency { limit, wait, queue } => {
            let places = with(ConcurrencyLimit::builder(limit), queue, |places, queue| places.queue(queue));
            Built::Concurrency { places: places.build(), wait }
        }
    }
}

struct Stack {
    layers: Vec<Built>,
    backend: Backend,
    trace: Trace,
}

/// The rest of one call.
#[derive(Clone, Copy)]
struct Next<'a> {
    stack: &'a Stack,
    depth: usize,
    key: Key,
    parent: Option<usize>,
}

impl<'a> Next<'a> {
    fn call(self) -> Pin<Box<dyn Future<Output = Answer> + Send + 'a>> {
        let Self { stack, depth, key, parent } = self;
        Box::pin(stack.trace.span(depth, key, parent, move |id| async move {
            let next = Self { depth: depth + 1, parent: Some(id), ..self };
            match stack.layers.get(depth) {
                None => stack.backend.get().await,
                Some(Built::Timeout(limit)) => timed(*limit, next).await,
                Some(Built::Retry { attempts, delay, has_budget: false }) => retried(*attempts, *delay, next).await,
                Some(Built::Retry { attempts, delay, has_budget: true }) => budgeted(*attempts, *delay, next).await,
                Some(Built::Cache { cache, error_ttl: None }) => cached(cache, next).await,
                Some(Built::Cache { cache, error_ttl: Some(life) }) => cached_with_errors(cache, *life, next).await,
                Some(Built::Breaker(circuit)) => guarded(circuit, next).await,
                Some(Built::Rate { quota, wait: false }) => limited(quota, next).await,
                Some(Built::Rate { quota, wait: true }) => paced(quota, next).await,
                Some(Built::Concurrency { places, wait: false }) => shed(places, next).await,
                Some(Built::Concurrency { places, wait: true }) => queued(places, next).await,
            }
        }))
    }
}

#[timeout(limit)]
async fn timed(limit: Duration, next: Next<'_>) -> Answer {
    next.call().await
}

#[retry(attempts = attempts, delay = delay, backoff = 2, jitter)]
async fn retried(attempts: u32, delay: Duration, next: Next<'_>) -> Answer {
    next.call().await
}

#[retry(attempts = attempts, delay = delay, backoff = 2, jitter, budget = crate::case::BUDGET)]
async fn budgeted(attempts: u32, delay: Duration, next: Next<'_>) -> Answer {
    next.call().await
}

#[ttl_cache(using = cache, key = next.key)]
async fn cached(cache: &Cache<Key, Value>, next: Next<'_>) -> Answer {
    next.call().await
}

#[ttl_cache(using = cache, key = next.key, error_ttl = life)]
async fn cached_with_errors(cache: &Cache<Key, Value>, life: Duration, next: Next<'_>) -> Answer {
    next.call().await
}

#[circuit_breaker(using = circuit)]
async fn guarded(circuit: &CircuitBreaker, next: Next<'_>) -> Answer {
    next.call().await
}

#[rate_limit(using = quota)]
async fn limited(quota: &RateLimit, next: Next<'_>) -> Answer {
    next.call().await
}

#[rate_limit(using = quota, wait)]
async fn paced(quota: &RateLimit, next: Next<'_>) -> Answer {
    next.call().await
}

#[concurrency_limit(using = places)]
async fn shed(places: &ConcurrencyLimit, next: Next<'_>) -> Answer {
    next.call().await
}

#[concurrency_limit(using = places, wait)]
async fn queued(places: &ConcurrencyLimit, next: Next<'_>) -> Answer {
    next.call().await
}

pub struct Outcome {
    pub calls: Vec<Call>,
    pub spans: Vec<Span>,
    /// Of a call that is made long after the others.
    pub last_answer: Answer,
    pub places_in_use: usize,
}

async fn call(stack: Arc<Stack>, key: Key, deadline: Option<Duration>, patience: Duration) -> Answer {
    let call = timed(deadline.unwrap_or(Duration::MAX), Next { stack: &stack, depth: 0, key, parent: None });
    tokio::time::timeout(patience, call).await.unwrap_or(Err(Failure::TimedOut))
}

pub fn run(case: &Case) -> Outcome {
    clock::simulate(case.traffic.seed, async {
        let backend = Backend::new(case.workers, SERVICE_TIME, case.outages.clone());
        let stack =
            Arc::new(Stack { layers: case.layers.iter().map(build).collect(), backend, trace: Trace::default() });
        let (Callers { have_deadlines, cancel }, mut random) =
            (case.callers, fastrand::Rng::with_seed(!case.traffic.seed));
        let calls = case.traffic.run(|key| {
            let deadline = Some(millis(random.u64(100..3_000))).filter(|_| random.bool() && have_deadlines);
            let cancel_after = Some(millis(random.u64(0..300))).filter(|_| random.u32(..10) == 0 && cancel);
            call(Arc::clone(&stack), key, deadline, cancel_after.unwrap_or(PATIENCE))
        });
        let calls = calls.await;
        let in_use = |layer: &Built| if let Built::Concurrency { places, .. } = layer { places.in_use() } else { 0 };
        let places_in_use = stack.layers.iter().map(in_use).sum();
        tokio::time::sleep(secs(5)).await;
        let last_answer = call(Arc::clone(&stack), 1, None, PATIENCE).await;
        Outcome { calls, spans: stack.trace.take(), last_answer, places_in_use }
    })
}
