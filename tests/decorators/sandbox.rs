use std::sync::Arc;

use bedeck::testing::Sandbox;
use bedeck::{retry, singleton, timeout, ttl_cache};

use crate::support::{AppResult, Runs, race, secs, started, timed_out};

#[ttl_cache(key = ())]
fn first(value: usize) -> usize {
    value
}

#[derive(Debug, PartialEq)]
struct Name(&'static str);

#[singleton]
impl Name {
    fn new(name: &'static str) -> Self {
        Self(name)
    }
}

#[test]
fn a_sandbox_starts_empty_and_leaves_no_trace() {
    assert_eq!((first(1), Name::instance("real").0), (1, "real"));
    let outer = Sandbox::enter();
    assert_eq!((first(2), Name::existing()), (2, None));
    let inner = Sandbox::enter();
    inner.set_instance(Name("preset"));
    assert_eq!((first(3), Name::instance("ignored").0, Name::init("ignored").is_err()), (3, "preset", true));
    drop(inner);
    assert_eq!((first(4), Name::instance("built").0), (2, "built"));
    outer.set_instance(Name("replaced"));
    assert_eq!(Name::existing().unwrap().0, "replaced");
    drop(outer);
    assert_eq!((first(5), Name::instance("ignored").0), (1, "real"));
}

#[test]
fn parallel_sandboxes_do_not_see_each_other() {
    let seen = race(8, |thread| {
        let sandbox = Sandbox::enter();
        sandbox.advance(secs(thread as u64));
        (first(thread), first(99), sandbox.elapsed().as_secs() as usize)
    });
    assert_eq!(seen, (0..8).map(|thread| (thread, thread, thread)).collect::<Vec<_>>());
}

#[test]
fn a_worker_inherits_the_sandbox() {
    #[timeout("1h")]
    #[retry(delay = "10m")]
    fn on_worker(runs: Arc<Runs>) -> AppResult<usize> {
        runs.fail(2).map(|_| first(7))
    }
    let sandbox = Sandbox::enter();
    assert_eq!((on_worker(Arc::default()).unwrap(), first(8), sandbox.elapsed()), (7, 7, secs(1_200)));
}

#[tokio::test]
async fn advancing_fires_an_async_timeout() {
    #[timeout("1h")]
    async fn stuck() -> AppResult {
        std::future::pending().await
    }
    let (sandbox, call) = (Sandbox::enter(), tokio::spawn(stuck()));
    tokio::task::yield_now().await;
    sandbox.advance(secs(3_600));
    assert!(timed_out(&call.await.unwrap()));
}

#[test]
fn cached_values_end_with_their_sandbox() {
    #[ttl_cache(key = ())]
    fn hold(value: Arc<()>) -> Arc<()> {
        value
    }
    let (sandbox, value) = (Sandbox::enter(), Arc::new(()));
    hold(Arc::clone(&value));
    assert_eq!(Arc::strong_count(&value), 2);
    drop(sandbox);
    assert_eq!(Arc::strong_count(&value), 1);
}

#[tokio::test]
async fn the_waits_of_concurrent_calls_overlap() {
    #[timeout(secs(3 * delay))]
    #[retry(delay = secs(delay))]
    async fn flaky(delay: u64, runs: &Runs) -> AppResult<u32> {
        runs.fail(2)
    }
    let (sandbox, runs) = (Sandbox::enter(), <[Runs; 4]>::default());
    let _never_polled_again = started(flaky(1, &runs[3]));
    let (slow, first, second) = tokio::join!(flaky(600, &runs[0]), flaky(10, &runs[1]), flaky(10, &runs[2]));
    assert_eq!(([slow.unwrap(), first.unwrap(), second.unwrap()], sandbox.elapsed()), ([3; 3], secs(1_200)));
}
