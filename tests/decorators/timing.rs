use std::time::Duration;

use bedeck::timing;
use tracing::Level;

use crate::support::logs::Logs;
use crate::support::{AppError, AppResult, millis, panic_message, started};

#[test]
fn one_event_for_each_call_in_the_callers_module() {
    #[timing]
    fn check(fine: bool) -> AppResult {
        if fine { Ok(()) } else { Err(AppError::Busy) }
    }
    let logs = Logs::start();
    assert!(check(true).is_ok() && check(false).is_err());
    assert_eq!(
        (logs.values("function"), logs.values("outcome")),
        (vec!["check".to_owned(); 2], vec!["ok".to_owned(), "err".to_owned()])
    );
    assert!(logs.all().iter().all(|event| event.level == Level::DEBUG && event.target == module_path!()));
}

#[test]
fn a_type_parameter_is_a_plain_value() {
    #[timing(level = "info")]
    fn pass<T>(value: T) -> T {
        value
    }
    let logs = Logs::start();
    pass(Err::<(), _>(1)).unwrap_err();
    assert_eq!((logs.all()[0].level, logs.values("outcome")), (Level::INFO, vec!["ok".to_owned()]));
}

#[test]
fn panics_and_cancellations_are_reported() {
    #[timing]
    fn explode() {
        panic!("boom")
    }
    #[timing]
    async fn wait() {
        std::future::pending::<()>().await;
    }
    let logs = Logs::start();
    panic_message(explode);
    drop(started(wait()));
    drop(wait());
    assert_eq!(logs.values("outcome"), ["panic", "cancelled"]);
}

#[tokio::test(start_paused = true)]
async fn slow_logs_only_slower_calls() {
    #[timing(slow = "100ms")]
    async fn nap(length: Duration) {
        tokio::time::sleep(length).await;
    }
    let logs = Logs::start();
    for length in [50, 100, 250] {
        nap(millis(length)).await;
    }
    assert_eq!((logs.all()[0].level, logs.values("elapsed")), (Level::WARN, vec!["250ms".to_owned()]));
}
