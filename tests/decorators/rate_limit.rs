use std::sync::Arc;
use std::time::Duration;

use bedeck::testing::Sandbox;
use bedeck::{Error, rate_limit, retry, timeout};

use crate::support::{race, secs};

fn retry_after(error: &Error) -> Option<Duration> {
    match error {
        Error::RateLimited { retry_after, .. } => Some(*retry_after),
        _ => None,
    }
}

fn refusal(result: Result<(), Error>) -> Option<u64> {
    result.err().map(|error| retry_after(&error).unwrap().as_secs())
}

#[rate_limit(calls = 2, per = "1m")]
fn single() -> Result<(), Error> {
    Ok(())
}

#[rate_limit(calls = 2, per = "1m", key = user)]
fn keyed(user: &str) -> Result<(), Error> {
    let _ = user;
    Ok(())
}

#[test]
fn a_window_opens_at_the_first_call() {
    for call in [single, || keyed("a")] {
        let sandbox = Sandbox::enter();
        sandbox.advance(secs(45));
        assert_eq!(refusal(call()), None);
        sandbox.advance(secs(20));
        assert_eq!([refusal(call()), refusal(call())], [None, Some(40)]);
        sandbox.advance(secs(40));
        assert_eq!([(); 3].map(|()| refusal(call())), [None, None, Some(60)]);
    }
}

#[test]
fn each_key_has_its_own_window() {
    let _sandbox = Sandbox::enter();
    assert_eq!(["a", "a", "b", "a", "b"].map(|user| keyed(user).is_ok()), [true, true, true, false, true]);
}

#[test]
fn racing_threads_get_exactly_the_quota() {
    #[rate_limit(calls = 1_000, per = "1h")]
    fn single() -> Result<(), Error> {
        Ok(())
    }
    #[rate_limit(calls = 100, per = "1h", key = key)]
    fn keyed(key: u32) -> Result<(), Error> {
        Ok(())
    }
    let admitted = race(16, |_| {
        (0..500).map(|call| usize::from(single().is_ok()) + usize::from(keyed(call % 7).is_ok())).sum::<usize>()
    });
    assert_eq!(admitted.iter().sum::<usize>(), 1_000 + 700);
}

#[test]
fn racing_threads_get_no_more_than_the_quota_as_windows_turn() {
    #[rate_limit(calls = 5, per = "1ms")]
    fn call() -> Result<(), Error> {
        Ok(())
    }
    let start = std::time::Instant::now();
    let admitted: usize = race(4, |_| (0..50_000).filter(|_| call().is_ok()).count()).iter().sum();
    assert!(admitted > 5 && admitted as u128 <= 5 * (start.elapsed().as_millis() + 1));
}

#[test]
fn idle_keys_are_freed() {
    #[rate_limit(calls = 9, per = "1s", key = key)]
    fn call(key: Arc<u32>) -> Result<(), Error> {
        Ok(())
    }
    let (sandbox, idle) = (Sandbox::enter(), Arc::new(0));
    call(Arc::clone(&idle)).unwrap();
    assert_eq!(Arc::strong_count(&idle), 2);
    sandbox.advance(secs(1));
    call(Arc::new(1)).unwrap();
    assert_eq!(Arc::strong_count(&idle), 1);
}

#[tokio::test]
async fn wait_takes_a_turn_within_the_deadline() {
    #[timeout(patience)]
    #[rate_limit(calls = 1, per = "1m", wait)]
    async fn call(patience: Duration) -> Result<(), Error> {
        Ok(())
    }
    #[rate_limit(calls = 1, per = "1h", wait)]
    fn blocking() -> Result<(), Error> {
        Ok(())
    }
    let sandbox = Sandbox::enter();
    assert_eq!(
        [refusal(call(secs(1)).await), refusal(call(secs(59)).await), refusal(call(secs(90)).await)],
        [None, Some(60), None]
    );
    assert_eq!(sandbox.elapsed(), secs(60));
    blocking().and(blocking()).unwrap();
    assert_eq!(sandbox.elapsed(), secs(3_660));
}

#[test]
fn a_turn_that_will_never_come_is_not_waited_for() {
    #[rate_limit(calls = calls, per = per, wait)]
    fn call(calls: i32, per: Duration) -> Result<(), Error> {
        Ok(())
    }
    let none = (Sandbox::enter(), call(0, secs(1))).1;
    assert_eq!(refusal(none), Some(1));
    let _sandbox = Sandbox::enter();
    assert_eq!([(); 2].map(|()| refusal(call(1, Duration::MAX))), [None, Some(u64::MAX)]);
}

#[test]
fn retry_waits_out_the_window() {
    #[retry(delay_from = retry_after)]
    fn patient() -> Result<(), Error> {
        single()
    }
    let sandbox = Sandbox::enter();
    (0..5).try_for_each(|_| patient()).unwrap();
    assert_eq!(sandbox.elapsed(), secs(120));
}

#[test]
fn two_limits_stack() {
    #[rate_limit(calls = 2, per = "1s")]
    #[rate_limit(calls = 3, per = "1m")]
    fn call() -> Result<(), Error> {
        Ok(())
    }
    let sandbox = Sandbox::enter();
    assert_eq!([(); 3].map(|()| refusal(call())), [None, None, Some(1)]);
    sandbox.advance(secs(1));
    assert_eq!([(); 2].map(|()| refusal(call())), [None, Some(59)]);
}

#[tokio::test(start_paused = true)]
async fn a_wait_follows_the_paused_clock() {
    #[rate_limit(calls = 2, per = "1h", wait)]
    async fn plain() -> Result<(), Error> {
        Ok(())
    }
    #[rate_limit(calls = 2, per = "1h", key = name, wait)]
    async fn keyed(name: &str) -> Result<(), Error> {
        Ok(())
    }
    let start = tokio::time::Instant::now();
    let hours = |result: Result<(), Error>| result.map(|()| start.elapsed().as_secs().div_ceil(3_601)).unwrap();
    let turns = futures_util::future::join_all((0..5).map(|_| async { hours(plain().await) })).await;
    assert_eq!(turns.iter().sum::<u64>(), 1 + 1 + 2);
    let turns = futures_util::future::join_all((0..5).map(|_| async { hours(keyed("a").await) - 2 })).await;
    assert_eq!(turns.iter().sum::<u64>(), 1 + 1 + 2);
}

#[rate_limit(calls = 6, per = "1m", burst = 3)]
fn even() -> Result<(), Error> {
    Ok(())
}

#[rate_limit(calls = 6, per = "1m", burst = 3, key = user)]
fn even_for(user: &str) -> Result<(), Error> {
    Ok(())
}

#[test]
fn a_burst_starts_full_and_then_turns_come_evenly() {
    for call in [even, || even_for("a")] {
        let sandbox = Sandbox::enter();
        assert_eq!([(); 4].map(|()| refusal(call())), [None, None, None, Some(10)]);
        sandbox.advance(secs(9));
        assert_eq!(refusal(call()), Some(1));
        sandbox.advance(secs(16));
        assert_eq!([(); 3].map(|()| refusal(call())), [None, None, Some(5)]);
        sandbox.advance(secs(3_600));
        assert_eq!([(); 4].map(|()| refusal(call())), [None, None, None, Some(10)], "no more is saved up");
    }
}

#[test]
fn a_burst_agrees_with_the_textbook_algorithm() {
    for (seed, call) in [even, || even_for("a")].into_iter().enumerate() {
        let (sandbox, mut random, mut full_at) = (Sandbox::enter(), fastrand::Rng::with_seed(seed as u64), secs(0));
        for _ in 0..5_000 {
            sandbox.advance(secs([0, 0, 1, 5, 10, 40][random.usize(..6)]));
            let now = sandbox.elapsed();
            let wait = full_at.saturating_sub(now + secs(20));
            if wait.is_zero() {
                full_at = full_at.max(now) + secs(10);
            }
            assert_eq!(refusal(call()), (!wait.is_zero()).then_some(wait.as_secs()));
        }
    }
}

#[test]
fn racing_threads_get_no_more_than_a_burst_and_the_turns_since() {
    #[rate_limit(calls = 10_000, per = "1s", burst = 50)]
    fn call() -> Result<(), Error> {
        Ok(())
    }
    let start = std::time::Instant::now();
    let admitted: usize = race(4, |_| (0..20_000).filter(|_| call().is_ok()).count()).iter().sum();
    assert!(admitted > 50 && admitted as u128 <= 50 + start.elapsed().as_micros() / 100);
}

#[test]
fn odd_sizes_of_a_burst_are_safe() {
    #[rate_limit(calls = calls, per = per, burst = burst)]
    fn call(calls: u64, per: Duration, burst: i128) -> Result<(), Error> {
        Ok(())
    }
    let twice = |calls, per, burst| (Sandbox::enter(), [(); 2].map(|()| refusal(call(calls, per, burst)))).1;
    assert_eq!(twice(0, secs(7), 5), [Some(7); 2]);
    assert_eq!(twice(1, secs(7), -1), [None, Some(7)]);
    assert_eq!(twice(1, secs(0), 1), [None; 2]);
    assert_eq!(twice(u64::MAX, secs(1), i128::MAX), [None; 2]);
    assert_eq!(twice(u64::MAX, Duration::MAX, 1), [None, Some(u64::MAX)]);
}

/// In real time, because a sandbox's clock has no ticks. A slow machine only allows more.
#[test]
fn a_fast_limit_saves_up_no_more_than_its_burst() {
    #[rate_limit(using = limit)]
    fn call(limit: &bedeck::RateLimit) -> Result<(), Error> {
        Ok(())
    }
    for _ in 0..20 {
        let limit = bedeck::RateLimit::builder(5_000, secs(1)).burst(10).build();
        call(&limit).unwrap();
        std::thread::sleep(Duration::from_millis(2));
        let start = std::time::Instant::now();
        let passed = (0..30).filter(|_| call(&limit).is_ok()).count() as u128;
        assert!(passed <= 11 + start.elapsed().as_micros() / 200, "{passed} calls passed");
    }
}
