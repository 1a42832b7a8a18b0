//! What each attribute does when it is given no options.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use bedeck::testing::Sandbox;
use bedeck::{Error, atomic, circuit_breaker, rate_limit, retry, ttl_cache};

use crate::items::Recorder;

static RUNS: AtomicU32 = AtomicU32::new(0);

fn fail() -> std::io::Result<()> {
    RUNS.fetch_add(1, Relaxed);
    Err(std::io::Error::other("down"))
}

/// How often a body ran, and how many seconds passed.
fn observe(calls: impl FnOnce(&Sandbox)) -> (u32, u64) {
    let sandbox = Sandbox::enter();
    calls(&sandbox);
    (RUNS.swap(0, Relaxed), sandbox.elapsed().as_secs())
}

fn repeat<T>(times: usize, call: fn() -> T) {
    (0..times).for_each(|_| drop(call()));
}

#[retry]
fn retried() -> std::io::Result<()> {
    fail()
}

#[retry(backoff = 100)]
fn backing_off() -> std::io::Result<()> {
    fail()
}

#[circuit_breaker]
fn broken() -> std::io::Result<()> {
    fail()
}

#[circuit_breaker(failure_rate = 0.5)]
fn judged() -> std::io::Result<()> {
    fail()
}

#[rate_limit(calls = 2, per = "1m")]
fn limited() -> Result<(), Error> {
    Ok(())
}

#[ttl_cache(handle = entries)]
fn cached(key: u32) -> u32 {
    RUNS.fetch_add(1, Relaxed);
    key
}

#[atomic]
fn nested(db: &mut Recorder<false>, depth: u32) -> std::io::Result<()> {
    if depth > 0 { nested(db, depth - 1) } else { Ok(()) }
}

pub fn check() {
    assert_eq!(observe(|_| repeat(1, retried)), (3, 2));
    assert_eq!(observe(|_| repeat(1, backing_off)), (3, 61));
    assert_eq!(observe(|_| repeat(30, judged)).0, 20);

    for (waited, runs) in [(29, 5), (30, 6)] {
        let calls = |sandbox: &Sandbox| {
            repeat(9, broken);
            sandbox.advance(Duration::from_secs(waited));
            repeat(9, broken);
        };
        assert_eq!(observe(calls).0, runs);
    }

    for (waited, runs) in [(299, 1), (300, 2)] {
        let calls = |sandbox: &Sandbox| {
            cached(1);
            sandbox.advance(Duration::from_secs(waited));
            cached(1);
        };
        assert_eq!(observe(calls).0, runs);
    }

    observe(|_| {
        (0..100).chain([0, 100]).for_each(|key| _ = cached(key));
        assert_eq!(entries().stats().len, 100);
        let misses = entries().stats().misses;
        assert_eq!([0, 1].map(|key| (cached(key), entries().stats().misses - misses)), [(0, 0), (1, 1)]);
    });

    observe(|sandbox| {
        assert_eq!([(); 3].map(|()| limited().is_ok()), [true, true, false]);
        sandbox.advance(Duration::from_secs(59));
        assert_eq!(limited().unwrap_err().to_string(), "`limited` is rate limited: retry after 1s");
    });

    let mut db = Recorder::default();
    nested(&mut db, 1).unwrap();
    let verbs: Vec<_> = db.0.iter().map(|sql| sql.rsplit("; ").next().unwrap().split(' ').next().unwrap()).collect();
    assert_eq!(verbs, ["BEGIN", "SAVEPOINT", "RELEASE", "COMMIT"]);
}
