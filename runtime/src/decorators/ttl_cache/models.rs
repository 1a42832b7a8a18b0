//! loom runs these over every interleaving of the real lock, store and loading protocol.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use loom::thread;

use super::{Cache, Config, Keep};
use crate::expansion::{Borrowed, IsResult};

struct Fixture {
    cache: Cache<u8, u32>,
    runs: AtomicU32,
}

impl Fixture {
    fn new(max_size: u64) -> Arc<Self> {
        let config = Config { max_size: Some(max_size), ttl: Some(Duration::MAX), ..Config::default() };
        Arc::new(Self { cache: Cache::new(config, "model"), runs: AtomicU32::new(0) })
    }

    /// The body is given the number of its run.
    fn call(&self, key: u8, body: impl FnOnce(u32) -> Result<u32, ()>) -> Result<u32, ()> {
        let body = || body(self.runs.fetch_add(1, SeqCst) + 1);
        self.cache.get(&Borrowed(&key)).or_else(|miss| miss.load(IsResult, body, |_| Keep::ForTtl))
    }

    async fn call_async(&self, body: impl Future<Output = Result<u32, ()>>) -> Result<u32, ()> {
        match self.cache.get(&Borrowed(&0)) {
            Ok(value) => Ok(value),
            Err(miss) => miss.load_async(IsResult, std::pin::pin!(body), |_| Keep::ForTtl).await,
        }
    }

    fn spawn<T: 'static>(self: &Arc<Self>, work: impl FnOnce(&Self) -> T + 'static) -> thread::JoinHandle<T> {
        let fixture = Arc::clone(self);
        thread::spawn(move || work(&fixture))
    }

    fn assert_idle(&self) {
        assert!(self.cache.store.lock().private.flights.is_empty());
    }
}

fn model(test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(test);
}

#[test]
fn concurrent_misses_run_the_body_once() {
    model(|| {
        let fixture = Fixture::new(1);
        let other = fixture.spawn(|fixture| fixture.call(0, Ok));
        assert_eq!([fixture.call(0, Ok), other.join().unwrap()], [Ok(1); 2]);
        fixture.assert_idle();
    });
}

#[test]
fn a_waiter_takes_over_from_a_failed_load() {
    model(|| {
        let fixture = Fixture::new(1);
        let fail_first = |run| if run == 1 { Err(()) } else { Ok(run) };
        let other = fixture.spawn(move |fixture| fixture.call(0, fail_first));
        let mut results = [fixture.call(0, fail_first), other.join().unwrap()];
        results.sort_unstable();
        assert_eq!(results, [Ok(2), Err(())]);
        fixture.assert_idle();
    });
}

#[test]
fn a_task_takes_over_from_a_cancelled_load() {
    model(|| {
        let fixture = Fixture::new(1);
        let heir = fixture.spawn(|fixture| loom::future::block_on(fixture.call_async(async { Ok(7) })));
        let mut task = std::task::Context::from_waker(std::task::Waker::noop());
        let _ = Box::pin(fixture.call_async(std::future::pending())).as_mut().poll(&mut task);
        assert_eq!(heir.join().unwrap(), Ok(7));
        fixture.assert_idle();
    });
}

#[test]
fn nothing_from_before_an_invalidation_is_served_after_it() {
    model(|| {
        let (fixture, source) = (Fixture::new(1), Arc::new(loom::sync::Mutex::new(1)));
        let read = {
            let source = Arc::clone(&source);
            move |fixture: &Fixture| fixture.call(0, |_| Ok(*source.lock().unwrap()))
        };
        let reader = fixture.spawn(read.clone());
        *source.lock().unwrap() = 2;
        fixture.cache.invalidate(&0);
        assert_eq!(read(&fixture), Ok(2));
        reader.join().unwrap().unwrap();
        assert_eq!(read(&fixture), Ok(2));
    });
}

#[test]
fn a_hit_never_overlaps_the_eviction_of_its_entry() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.call(0, |_| Ok(10)).unwrap();
        let reader = fixture.spawn(|fixture| fixture.call(0, |_| Ok(10)));
        assert_eq!([fixture.call(1, |_| Ok(11)), reader.join().unwrap()], [Ok(11), Ok(10)]);
    });
}

#[test]
fn loads_that_need_each_other_both_end() {
    model(|| {
        let fixture = Fixture::new(2);
        let other = fixture.spawn(|fixture| fixture.call(1, |_| fixture.call(0, Ok)));
        assert!(fixture.call(0, |_| fixture.call(1, Ok)).is_ok() && other.join().unwrap().is_ok());
        fixture.assert_idle();
    });
}
