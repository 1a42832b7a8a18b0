//! Retrying on a value, the attempt's number, an async hook and the budget.

use std::cell::RefCell;
use std::sync::Mutex;
use std::time::Duration;

use bedeck::testing::Sandbox;
use bedeck::{Error, retry, timeout};

use crate::support::{AppError, AppResult, Runs, millis, secs};

#[derive(Debug, PartialEq)]
struct Response(u16, Option<Duration>);

impl Response {
    fn is_bad(&self) -> bool {
        self.0 >= 429
    }
}

#[test]
fn a_failed_value_is_retried_and_sets_the_wait() {
    #[retry(attempts = 4, failed_if = Response::is_bad, delay_from_value = |response| response.1, resource = "API")]
    fn get(answers: &mut Vec<AppResult<Response>>) -> AppResult<Response> {
        answers.remove(0)
    }
    let with = |mut answers| {
        let sandbox = Sandbox::enter();
        (get(&mut answers).unwrap().0, sandbox.elapsed().as_secs())
    };
    let answer = |status, wait: Option<u64>| Ok(Response(status, wait.map(secs)));
    assert_eq!(
        with(vec![answer(429, Some(7)), Err(AppError::Busy), answer(503, None), answer(200, Some(9))]),
        (200, 9)
    );
    assert_eq!(with([500, 501, 502, 503].map(|status| answer(status, None)).into()), (503, 3), "the last value");
    assert_eq!(with(vec![answer(429, Some(61))]), (429, 0), "it gives up above `max_delay`");
}

#[test]
fn the_options_for_errors_see_no_values() {
    #[retry(failed_if = |run| *run < 3, when = |_| seen.next() == 0, delay_from = |_| Some(secs(9)), on_retry = |_, _, _| _ = seen.next())]
    fn count(runs: &Runs, seen: &Runs) -> AppResult<u32> {
        Ok(runs.next())
    }
    let (sandbox, seen) = (Sandbox::enter(), Runs::new());
    assert_eq!((count(&Runs::new(), &seen).unwrap(), seen.count(), sandbox.elapsed()), (3, 0, secs(2)));
}

#[tokio::test]
async fn failed_if_takes_plain_values_and_options() {
    #[retry(delay = "0s", failed_if = |ready| !ready, bind = attempt)]
    async fn plain(needed: u32) -> bool {
        attempt >= needed
    }
    #[retry(delay = "0s", failed_if = |number| *number < 3, bind = attempt)]
    fn optional() -> Option<u32> {
        (attempt > 1).then_some(attempt)
    }
    #[retry(delay = "0s", failed_if = |value| *value == T::default())]
    fn generic<T: Default + PartialEq>(values: &mut Vec<T>) -> T {
        values.remove(0)
    }
    assert_eq!((plain(3).await, plain(4).await, optional(), generic(&mut vec![0, 7])), (true, false, Some(3), 7));
}

#[tokio::test]
async fn the_attempts_number_reaches_every_kind_of_body() {
    fn third(attempt: u32) -> AppResult<u32> {
        if attempt < 3 { Err(AppError::Busy) } else { Ok(attempt) }
    }
    #[retry(delay = "0s", bind = attempt)]
    #[timeout(secs(60) * attempt)]
    #[timeout("1h")]
    fn on_workers() -> AppResult<u32> {
        third(attempt)
    }
    #[retry(delay = "0s", bind = outer)]
    #[timeout("1h")]
    #[retry(delay = "0s", bind = inner)]
    async fn nested() -> AppResult<u32> {
        Ok(third(outer)? * third(inner)?)
    }
    #[retry(delay = "0s", bind = attempt)]
    fn trailing() -> impl Future<Output = AppResult<u32>> + Send + 'static {
        let factor = 10;
        async move { Ok(factor * third(attempt)?) }
    }
    assert_eq!([on_workers(), nested().await, trailing().await].map(Result::unwrap), [3, 9, 30]);
}

#[tokio::test(start_paused = true)]
async fn an_async_hook_is_awaited_before_the_wait_in_a_future_that_is_send() {
    #[derive(Default)]
    struct Client {
        tokens: Vec<String>,
    }
    impl Client {
        async fn refresh(&mut self, reason: String) {
            tokio::time::sleep(secs(10)).await;
            self.tokens.push(reason);
        }

        #[retry(on_retry = async |error, attempt, wait| self.refresh(format!("{error} {attempt} {wait:?}")).await)]
        async fn call(&mut self) -> AppResult<Vec<String>> {
            if self.tokens.len() < 2 { Err(AppError::Busy) } else { Ok(self.tokens.clone()) }
        }
    }
    let start = tokio::time::Instant::now();
    let tokens = tokio::spawn(async { Client::default().call().await }).await.unwrap().unwrap();
    assert_eq!((tokens, start.elapsed()), (vec!["busy 1 1s".to_owned(), "busy 2 1s".to_owned()], secs(22)));
}

#[tokio::test(start_paused = true)]
async fn an_async_hook_borrows_parameters_and_its_time_counts() {
    #[retry(attempts = 9, max_elapsed = "10s", on_retry = async |_, attempt, _| {
        tokio::time::sleep(secs(4)).await;
        log.lock().unwrap().push(format!("{name} {attempt}"));
    })]
    async fn call(name: String, log: &Mutex<Vec<String>>) -> AppResult {
        drop(name);
        Err(AppError::Busy)
    }
    #[retry(max_elapsed = "5s", on_retry = |_, _, _| async { tokio::time::sleep(secs(5)).await })]
    async fn slow(runs: &Runs) -> AppResult<u32> {
        runs.fail(1)
    }
    let log = Mutex::default();
    call("a".into(), &log).await.unwrap_err();
    assert_eq!(log.into_inner().unwrap(), ["a 1", "a 2"]);
    slow(&Runs::new()).await.unwrap_err();
}

#[retry(attempts = 10, delay = "0s", budget = 0.2)]
fn dead(runs: &Runs) -> AppResult<u32> {
    runs.fail(u32::MAX)
}

#[test]
fn with_a_budget_a_dead_backend_sees_a_fifth_more_under_any_retries() {
    #[retry(attempts = 10, delay = "0s")]
    fn outer(runs: &Runs) -> AppResult<u32> {
        dead(runs)
    }
    let (sandbox, runs) = (Sandbox::enter(), Runs::new());
    for _ in 0..30_000 {
        outer(&runs).unwrap_err();
        sandbox.advance(millis(1));
    }
    assert!((36_000..36_500).contains(&runs.count()), "{}", runs.count());
}

#[test]
fn a_quiet_function_has_a_reserve_that_comes_back() {
    let sandbox = Sandbox::enter();
    for _ in 0..2 {
        let runs = Runs::new();
        (0..20).for_each(|_| drop(dead(&runs)));
        assert_eq!(runs.count(), 20 + 100 + 4);
        sandbox.advance(secs(10));
    }
}

#[tokio::test(start_paused = true)]
async fn a_spent_budget_stops_retries_above_across_polls_and_workers_and_no_others() {
    #[retry(attempts = 999, delay = "1ms", budget = 0.1, resource = "API")]
    async fn inner(runs: &Runs) -> AppResult<u32> {
        runs.fail(u32::MAX)
    }
    #[retry]
    async fn outer(runs: &Runs) -> AppResult<u32> {
        let result = inner(runs).await;
        tokio::task::yield_now().await;
        result
    }
    #[retry(attempts = 500, delay = "1ms")]
    async fn sibling(runs: &Runs) -> AppResult<u32> {
        tokio::time::sleep(millis(1)).await;
        runs.fail(499)
    }
    let (runs, others) = (Runs::new(), Runs::new());
    let (result, sibling) = tokio::join!(outer(&runs), sibling(&others));
    assert!(matches!(result, Err(AppError::Bedeck(Error::Exhausted { attempts: 101, .. }))));
    assert_eq!((runs.count(), sibling.unwrap()), (101, 500));

    static RUNS: Runs = Runs::new();
    #[retry(delay = "0s", on_retry = |_, attempt, _| repeats.borrow_mut().push(attempt))]
    fn above_a_worker(repeats: &RefCell<Vec<u32>>) -> AppResult<u32> {
        on_a_worker()
    }
    #[timeout("1h")]
    #[retry(attempts = 999, delay = "0s", budget = 0.1)]
    fn on_a_worker() -> AppResult<u32> {
        RUNS.fail(u32::MAX)
    }
    let (_sandbox, repeats) = (Sandbox::enter(), RefCell::default());
    above_a_worker(&repeats).unwrap_err();
    assert_eq!((RUNS.count(), repeats.take()), (101, vec![]));
}

#[test]
fn few_attempts_do_not_let_a_retry_above_get_round_the_budget() {
    #[retry(attempts = 2, delay = "0s", budget = 0.2)]
    fn inner(runs: &Runs) -> AppResult<u32> {
        runs.fail(u32::MAX)
    }
    #[retry(attempts = 10, delay = "0s")]
    fn outer(runs: &Runs) -> AppResult<u32> {
        inner(runs)
    }
    let (_sandbox, runs) = (Sandbox::enter(), Runs::new());
    (0..10_000).for_each(|_| drop(outer(&runs).unwrap_err()));
    assert!((12_000..12_400).contains(&runs.count()), "{}", runs.count());
}
