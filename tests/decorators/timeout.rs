use std::sync::mpsc::{self, Receiver};
use std::thread::{self, ThreadId};
use std::time::Duration;

use bedeck::db::ErrorKind;
use bedeck::testing::Sandbox;
use bedeck::{deadline, timeout};
use tokio::time::{Instant, sleep};

use crate::support::logs::Logs;
use crate::support::{AppError, AppResult, millis, panic_message, secs, timed_out};

#[timeout(limit)]
async fn nap(limit: Duration, length: Duration) -> AppResult<Option<Duration>> {
    sleep(length).await;
    Ok(deadline::remaining())
}

#[tokio::test(start_paused = true)]
async fn an_async_body_is_dropped_at_the_deadline() {
    #[timeout("3s")]
    async fn fetch(_held: mpsc::Sender<()>) -> AppResult {
        std::future::pending().await
    }
    let (start, (held, dropped)) = (Instant::now(), mpsc::channel());
    assert_eq!(fetch(held).await.unwrap_err().to_string(), "`fetch` timed out after 3s");
    assert_eq!((start.elapsed(), dropped.try_recv()), (secs(3), Err(mpsc::TryRecvError::Disconnected)));
}

#[tokio::test(start_paused = true)]
async fn the_body_reads_what_is_left() {
    assert_eq!(nap(secs(3), secs(1)).await.unwrap(), Some(secs(2)));
    assert_eq!(nap(Duration::MAX, secs(1)).await.unwrap(), None);
    assert_eq!(nap(secs(u64::MAX / 2), secs(1)).await.unwrap(), None);
    assert!(timed_out(&nap(Duration::ZERO, secs(1)).await));
    assert_eq!(deadline::remaining(), None);
}

#[tokio::test]
async fn a_body_that_blocks_past_the_deadline_and_finishes_keeps_its_result() {
    #[timeout("1ms")]
    async fn block() -> AppResult<u32> {
        while deadline::check().is_ok() {}
        Ok(7)
    }
    assert_eq!(block().await.unwrap(), 7);
}

#[tokio::test(start_paused = true)]
async fn a_call_with_no_time_at_all_lets_other_tasks_run_before_it_fails() {
    let neighbour = tokio::spawn(async {});
    assert!(timed_out(&nap(Duration::ZERO, secs(1)).await));
    assert!(neighbour.is_finished());
}

#[tokio::test]
async fn a_body_that_spends_the_tasks_budget_still_times_out() {
    #[timeout("5ms")]
    async fn spin() -> AppResult {
        loop {
            tokio::task::consume_budget().await;
        }
    }
    assert!(timed_out(&spin().await));
}

#[tokio::test(start_paused = true)]
async fn the_earliest_deadline_wins() {
    #[timeout("2s")]
    async fn outer(inner_limit: Duration, length: Duration) -> AppResult<Result<Option<Duration>, String>> {
        Ok(nap(inner_limit, length).await.map_err(|error| error.to_string()))
    }
    assert_eq!(outer(secs(9), secs(1)).await.unwrap(), Ok(Some(secs(1))));
    assert_eq!(outer(secs(1), secs(9)).await.unwrap(), Err("`nap` timed out after 1s".into()));
    assert_eq!(outer(secs(5), secs(9)).await.unwrap_err().to_string(), "`outer` timed out after 2s");
}

#[tokio::test(start_paused = true)]
async fn a_deadline_reaches_neither_a_sibling_nor_a_spawned_task() {
    #[timeout("5s")]
    async fn spawn() -> AppResult<Option<Duration>> {
        Ok(tokio::spawn(async { deadline::remaining() }).await.unwrap())
    }
    let sibling = async {
        sleep(secs(1)).await;
        deadline::remaining()
    };
    let (own, sibling, spawned) = tokio::join!(nap(secs(5), secs(2)), sibling, spawn());
    assert_eq!([own.unwrap(), sibling, spawned.unwrap()], [Some(secs(3)), None, None]);
}

#[test]
fn the_caller_returns_though_a_sync_body_does_not() {
    #[timeout("20ms")]
    fn stuck(release: Receiver<()>, late: mpsc::Sender<bool>) -> AppResult {
        release.recv().unwrap();
        late.send(deadline::check().is_err()).unwrap();
        Ok(())
    }
    let ((release, wait), (late, ran_on)) = (mpsc::channel(), mpsc::channel());
    assert_eq!(stuck(wait, late).unwrap_err().to_string(), "`stuck` timed out after 20ms");
    release.send(()).unwrap();
    assert!(ran_on.recv().unwrap());
}

#[test]
fn a_worker_gets_the_span_and_the_deadline_and_keeps_neither() {
    #[timeout(limit)]
    fn look(limit: Duration) -> AppResult<(ThreadId, Option<Duration>)> {
        tracing::info!("inside");
        Ok((thread::current().id(), deadline::remaining()))
    }
    let logs = Logs::start();
    let (worker, left) = tracing::info_span!("request").in_scope(|| look(secs(60)).unwrap());
    assert!(worker != thread::current().id() && (secs(1)..=secs(60)).contains(&left.unwrap()));
    assert!(look(secs(3_600)).unwrap().1 > Some(secs(60)));
    assert_eq!(logs.all().iter().map(|event| event.span).collect::<Vec<_>>(), [Some("request"), None]);
}

#[test]
fn a_panic_on_a_worker_reaches_the_caller() {
    #[timeout("1m")]
    fn explode(really: bool) -> AppResult {
        assert!(!really, "boom");
        Ok(())
    }
    assert_eq!(panic_message(|| drop(explode(true))), "boom");
    explode(false).unwrap();
}

#[test]
fn a_worker_is_bound_by_an_earlier_deadline_above() {
    #[timeout("20ms", cooperative)]
    fn outer(release: Receiver<()>) -> AppResult {
        inner(release)
    }
    #[timeout("1h")]
    fn inner(release: Receiver<()>) -> AppResult {
        let _ = release.recv();
        Ok(())
    }
    let (_release, wait) = mpsc::channel();
    assert_eq!(outer(wait).unwrap_err().to_string(), "`outer` timed out after 20ms");
}

#[test]
fn an_async_call_is_bound_by_a_sync_deadline_above() {
    #[timeout("20ms", cooperative)]
    fn outer() -> AppResult<Option<Duration>> {
        tokio::runtime::Runtime::new().unwrap().block_on(nap(secs(3_600), secs(3_600)))
    }
    assert_eq!(outer().unwrap_err().to_string(), "`outer` timed out after 20ms");
}

#[test]
fn a_cooperative_body_stays_on_its_thread_and_checks_for_itself() {
    #[timeout("1s", cooperative)]
    fn work(sandbox: &Sandbox, steps: &mut Vec<ThreadId>) -> AppResult {
        loop {
            deadline::check()?;
            steps.push(thread::current().id());
            sandbox.advance(millis(600));
        }
    }
    let mut steps = Vec::new();
    assert!(timed_out(&work(&Sandbox::enter(), &mut steps)));
    assert_eq!(steps, [thread::current().id(); 2]);
}

#[test]
fn a_panic_takes_its_deadline_away() {
    #[timeout("1s", cooperative)]
    fn explode() {
        panic!("boom")
    }
    panic_message(explode);
    assert_eq!(deadline::remaining(), None);
}

#[tokio::test(start_paused = true)]
async fn a_deadline_just_after_the_commit_below_is_no_timeout() {
    struct Transaction;
    impl Transaction {
        async fn begin() -> AppResult<Self> {
            Ok(Self)
        }
        async fn commit(self) -> AppResult {
            Ok(())
        }
        async fn rollback(self) -> AppResult {
            Ok(())
        }
    }
    async fn then_hang(call: impl Future<Output = AppResult>) -> AppResult {
        call.await?;
        std::future::pending().await
    }

    #[timeout("1s")]
    #[bedeck::around(then_hang)]
    #[bedeck::atomic(begin = Transaction::begin(), bind = _tx)]
    async fn write(hang_inside: bool) -> AppResult {
        if hang_inside { then_hang(unrelated()).await } else { Ok(()) }
    }
    #[bedeck::atomic(begin = Transaction::begin(), bind = _tx)]
    async fn unrelated() -> AppResult {
        Ok(())
    }

    assert_eq!(ErrorKind::of(&write(false).await.unwrap_err()), Some(ErrorKind::CommitUnknown));
    assert!(timed_out(&write(true).await));
}

#[test]
fn what_forbids_a_retry_reaches_the_caller_of_a_worker() {
    #[bedeck::retry(attempts = u32::MAX, delay = "0s", budget = 0.1)]
    fn spend_the_budget() -> AppResult {
        Err(AppError::Busy)
    }
    #[bedeck::retry(attempts = 2, delay = "0s", on_retry = |_, _, _| panic!("it was repeated"))]
    #[timeout("1m")]
    fn across_a_worker() -> AppResult {
        spend_the_budget()
    }
    let _sandbox = Sandbox::enter();
    assert!(matches!(across_a_worker(), Err(AppError::Busy)));
}

#[test]
fn state_from_before_a_sandbox_ages_on_its_clock() {
    #[bedeck::rate_limit(using = quota)]
    fn call(quota: &bedeck::RateLimit) -> AppResult {
        Ok(())
    }
    let quota = bedeck::RateLimit::builder(1, secs(3_600)).build();
    call(&quota).unwrap();
    let sandbox = Sandbox::enter();
    assert!(call(&quota).is_err());
    sandbox.advance(secs(3_600));
    assert!(call(&quota).is_ok());
}
