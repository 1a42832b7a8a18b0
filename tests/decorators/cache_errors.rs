//! `error_ttl`.

use std::sync::Arc;

use bedeck::testing::Sandbox;
use bedeck::{Cache, cache, timeout, ttl_cache};
use futures_util::future::join_all;
use tokio::time::sleep;

use crate::support::{Runs, secs};

#[tokio::test(start_paused = true)]
async fn a_refresh_fails_once_for_all_its_waiters() {
    #[ttl_cache(error_ttl = "0s", key = ())]
    async fn token(runs: &Runs) -> Result<String, u32> {
        sleep(secs(1)).await;
        Err(runs.next())
    }
    let runs = Runs::new();
    assert_eq!(join_all((0..30).map(|_| token(&runs))).await, vec![Err(1); 30]);
    assert_eq!(token(&runs).await, Err(2), "zero only shares it");
}

#[tokio::test(start_paused = true)]
async fn a_timeout_below_is_shared_too() {
    #[ttl_cache(error_ttl = "0s", key = ())]
    #[timeout("1s")]
    async fn token(runs: &Runs) -> Result<String, Arc<bedeck::Error>> {
        runs.next();
        std::future::pending().await
    }
    let runs = Runs::new();
    assert!(join_all((0..30).map(|_| token(&runs))).await.iter().all(Result::is_err) && runs.count() == 1);
}

#[ttl_cache(ttl = "1m", max_size = 2, stale_if_error = "1m", error_ttl = "5s", skip(answer), handle = rates)]
fn rate(_key: u32, answer: Result<u32, u32>) -> Result<u32, u32> {
    answer
}

#[test]
fn an_error_is_kept_for_its_own_time() {
    let sandbox = Sandbox::enter();
    assert_eq!([rate(0, Err(1)), rate(0, Ok(2)), rate(1, Ok(3))], [Err(1), Err(1), Ok(3)]);
    sandbox.advance(secs(5));
    assert_eq!([rate(0, Ok(4)), rate(0, Err(5))], [Ok(4); 2]);
}

#[test]
fn a_stale_value_wins_and_spares_the_source_meanwhile() {
    let sandbox = Sandbox::enter();
    rate(0, Ok(1)).unwrap();
    sandbox.advance(secs(118));
    assert_eq!([rate(0, Err(2)), rate(0, Ok(3))], [Ok(1); 2]);
    sandbox.advance(secs(2));
    assert_eq!(rate(0, Ok(4)), Err(2), "the value is too old now");
    sandbox.advance(secs(3));
    assert_eq!(rate(0, Ok(5)), Ok(5));
}

#[test]
fn an_invalidation_or_a_fresh_call_gets_past_a_stored_error() {
    for get_past in [|| rates().invalidate(0), || rates().clear(), || _ = cache::fresh(|| rate(0, Ok(2)))] {
        let _sandbox = Sandbox::enter();
        assert_eq!(rate(0, Err(1)), Err(1));
        get_past();
        assert_eq!(rate(0, Ok(2)), Ok(2));
    }
}

#[test]
fn errors_are_bounded_and_freed_and_evict_no_value() {
    #[ttl_cache(max_size = 10, error_ttl = "5s", skip(error), handle = cache)]
    fn load(key: u32, error: &Arc<()>) -> Result<u32, Arc<()>> {
        if key < 10 { Ok(key) } else { Err(Arc::clone(error)) }
    }
    let (sandbox, error) = (Sandbox::enter(), Arc::new(()));
    (0..1_000).for_each(|key| _ = load(key, &error));
    assert_eq!((cache().stats().len, cache().stats().evictions, Arc::strong_count(&error)), (10, 0, 11));
    sandbox.advance(secs(5));
    load(0, &error).unwrap();
    assert_eq!(Arc::strong_count(&error), 1);
}

#[test]
fn functions_that_share_a_cache_see_only_errors_that_they_can_return() {
    #[ttl_cache(using = cache, key = 0, error_ttl = "1m")]
    fn number(cache: &Cache<u8, u8>) -> Result<u8, u32> {
        Err(1)
    }
    #[ttl_cache(using = cache, key = 0, error_ttl = "1m")]
    fn text(cache: &Cache<u8, u8>) -> Result<u8, &'static str> {
        Err("down")
    }
    let cache = Cache::builder().build();
    assert_eq!((number(&cache), text(&cache), cache.get(&0)), (Err(1), Err("down"), None));
    cache.insert(0, 7);
    assert_eq!((number(&cache), text(&cache)), (Ok(7), Ok(7)));
}

#[tokio::test]
async fn a_stored_error_yields_so_that_a_loop_lets_others_run() {
    #[ttl_cache(error_ttl = "1h")]
    async fn ping() -> Result<(), ()> {
        Err(())
    }
    let neighbour = tokio::spawn(async {});
    assert!(ping().await.is_err() && !neighbour.is_finished());
    assert!(ping().await.is_err() && neighbour.is_finished());
}
