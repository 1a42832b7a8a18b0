use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use bedeck::{Error, Redis, rate_limit};

use crate::server::{HERE, THERE, fresh_key};
use crate::support::{millis, panic_message, race, secs};

#[rate_limit(calls = 500, per = "1h", key = run, redis = &HERE, name = "quota")]
fn take(run: u64) -> Result<(), Error> {
    Ok(())
}

#[test]
#[ignore = "needs Redis"]
fn four_processes_admit_exactly_the_quota() {
    if let Ok(run) = std::env::var("BEDECK_QUOTA_RUN") {
        let admitted = |_| (0..100).filter(|_| take(run.parse().unwrap()).is_ok()).count();
        return println!("admitted:{}", race(3, admitted).iter().sum::<usize>());
    }
    let run = fresh_key().to_string();
    let children = [(); 4].map(|()| {
        let mut child = Command::new(std::env::current_exe().unwrap());
        child
            .args(["four_processes", "--ignored", "--nocapture"])
            .env("BEDECK_QUOTA_RUN", &run)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap()
    });
    let admitted = children.map(|child| {
        let output = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
        output.split("admitted:").nth(1).unwrap().lines().next().unwrap().parse::<usize>().unwrap()
    });
    assert_eq!(admitted.iter().sum::<usize>(), 500);
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn sync_and_async_share_a_count_and_keys_stay_apart() {
    #[rate_limit(calls = 2, per = "1m", key = (run, a, b), redis = &HERE, name = "pair")]
    fn here(run: u64, a: &str, b: &str) -> Result<(), Error> {
        Ok(())
    }
    #[rate_limit(calls = 2, per = "1m", key = (run, a, b), redis = redis, name = "pair")]
    async fn there(redis: &Redis, run: u64, a: &str, b: &str) -> Result<(), Error> {
        Ok(())
    }
    let run = fresh_key();
    here(run, "a:b", "c").and(there(&THERE, run, "a:b", "c").await).unwrap();
    let Err(Error::RateLimited { retry_after, .. }) = here(run, "a:b", "c") else { panic!() };
    assert!((secs(30)..=secs(60)).contains(&retry_after));
    here(run, "a", "b:c").and(here(run, "a\",\"b", "c")).unwrap();
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn wait_takes_a_turn_in_the_next_window() {
    #[rate_limit(calls = 1, per = "100ms", key = run, wait, redis = &HERE, name = "patient")]
    fn here(run: u64) -> Result<(), Error> {
        Ok(())
    }
    #[rate_limit(calls = 1, per = "100ms", key = run, wait, redis = &THERE, name = "patient")]
    async fn there(run: u64) -> Result<(), Error> {
        Ok(())
    }
    let (run, start) = (fresh_key(), Instant::now());
    here(run).and(there(run).await).and(here(run)).unwrap();
    assert!(start.elapsed() >= millis(199));
}

#[test]
#[ignore = "needs Redis"]
fn stacked_limits_of_one_name_count_apart() {
    #[rate_limit(calls = 3, per = "1h", key = run, redis = &HERE, name = "stacked")]
    #[rate_limit(calls = 2, per = Duration::MAX, key = run, redis = &HERE, name = "stacked")]
    fn call(run: u64) -> Result<(), Error> {
        Ok(())
    }
    let run = fresh_key();
    call(run).and(call(run)).unwrap();
    assert!(matches!(call(run), Err(Error::RateLimited { retry_after: Duration::MAX, .. })));
}

#[test]
#[ignore = "needs Redis"]
fn generic_code_that_the_macro_cannot_see_is_refused_on_first_use() {
    struct Of<T>(T);
    impl<T> Of<T> {
        #[rate_limit(calls = 1, per = "1s", redis = &HERE, name = "generic")]
        fn call() -> Result<(), Error> {
            Ok(())
        }
    }
    assert!(panic_message(|| drop(Of::<u8>::call())).starts_with("move `redis` out of generic code"));
}

#[test]
#[ignore = "needs Redis"]
fn a_key_without_a_form_in_json_never_fails_open() {
    #[rate_limit(calls = 1, per = "1m", key = (run, choice), redis = &HERE, name = "formless", fail_open)]
    fn call(run: u64, choice: Option<Option<u8>>) -> Result<(), Error> {
        Ok(())
    }
    assert!(matches!(call(fresh_key(), Some(None)), Err(Error::Unavailable { .. })));
    assert!(call(fresh_key(), Some(Some(1))).is_ok());
}
