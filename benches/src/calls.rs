//! What a decorator adds to a call that goes well.

use std::hint::black_box;
use std::num::NonZeroU32;
use std::sync::{OnceLock, mpsc};
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder, Retryable};
use bedeck::{Error, rate_limit, retry, singleton, timeout, timing};
use governor::{Quota, RateLimiter};

use crate::measure::{Bar, Bench, awaited, calls, runtime, unrolled};

const LIMIT: Duration = Duration::from_secs(10);

#[inline(never)]
fn bare(number: u64) -> Result<u64, Box<Error>> {
    Ok(black_box(number))
}

async fn ready(number: u64) -> Result<u64, Box<Error>> {
    bare(number)
}

#[retry(backoff = 2)]
fn retried(number: u64) -> Result<u64, Box<Error>> {
    bare(number)
}

#[retry(backoff = 2)]
async fn retried_async(number: u64) -> Result<u64, Box<Error>> {
    ready(number).await
}

#[timeout(LIMIT)]
async fn bounded_async(number: u64) -> Result<u64, Box<Error>> {
    ready(number).await
}

#[timeout(LIMIT)]
fn bounded(number: u64) -> Result<u64, Box<Error>> {
    bare(number)
}

fn on_a_new_thread(number: u64) -> Option<Result<u64, Box<Error>>> {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || sender.send(bare(number)));
    receiver.recv_timeout(LIMIT).ok()
}

#[timing]
fn timed(number: u64) -> Result<u64, Box<Error>> {
    bare(number)
}

#[rate_limit(calls = u64::MAX, per = "1m")]
fn limited(number: u64) -> Result<u64, Box<Error>> {
    bare(number)
}

#[rate_limit(calls = u64::MAX, per = "1m", key = number)]
fn limited_by_key(number: u64) -> Result<u64, Box<Error>> {
    bare(number)
}

struct Config(u64);

#[singleton]
impl Config {
    fn new() -> Self {
        Self(black_box(1))
    }
}

fn once() -> &'static Config {
    static CONFIG: OnceLock<Config> = OnceLock::new();
    CONFIG.get_or_init(Config::new)
}

pub fn measure(bench: &mut Bench) {
    let (runtime, no_slower) = (runtime(), Bar::TimesAsFast(1.0));
    let backon = calls(|n| (|| bare(n)).retry(ExponentialBuilder::default()).call());
    bench.compare(
        "retry",
        Bar::TimesAsFast(3.0),
        calls(retried),
        vec![("backon", backon)],
        vec![("a bare call", calls(bare))],
    );
    let backon = awaited(&runtime, async |n| (|| ready(n)).retry(ExponentialBuilder::default()).await);
    bench.compare(
        "retry, async",
        Bar::TimesAsFast(3.0),
        awaited(&runtime, retried_async),
        vec![("backon", backon)],
        vec![],
    );

    let tokio = awaited(&runtime, async |n| tokio::time::timeout(LIMIT, ready(n)).await);
    bench.compare("timeout, async", no_slower, awaited(&runtime, bounded_async), vec![("tokio", tokio)], vec![]);
    bench.compare(
        "timeout, sync",
        Bar::TimesAsFast(2.0),
        calls(bounded),
        vec![("a new thread", calls(on_a_new_thread))],
        vec![],
    );
    bench.compare("timing, unheard", Bar::NanosMore(2.0), calls(timed), vec![("a bare call", calls(bare))], vec![]);
    bench.compare(
        "instance()",
        Bar::TimesAsSlow(1.2),
        unrolled(|| Config::instance().0),
        vec![("OnceLock", unrolled(|| once().0))],
        vec![],
    );

    let quota = Quota::per_second(NonZeroU32::new(1_000_000_000).unwrap());
    let (direct, keyed) = (RateLimiter::direct(quota), RateLimiter::keyed(quota));
    let governor = calls(|n| direct.check().map(|()| bare(n)).ok());
    bench.compare("rate_limit", no_slower, calls(limited), vec![("governor", governor)], vec![]);
    let governor = calls(|n| keyed.check_key(&(n % 1_024)).map(|()| bare(n)).ok());
    bench.compare(
        "rate_limit, keyed",
        no_slower,
        calls(|n| limited_by_key(n % 1_024)),
        vec![("governor", governor)],
        vec![],
    );
}
