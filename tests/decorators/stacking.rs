use bedeck::retry as again;
use bedeck::testing::Sandbox;
use bedeck::{timeout, timing, ttl_cache};

use crate::support::logs::Logs;
use crate::support::{AppResult, Runs, secs, timed_out};

#[test]
fn the_top_attribute_is_outermost_however_it_is_spelled() {
    #[timing]
    #[again]
    fn whole(runs: &Runs) -> AppResult<u32> {
        runs.fail(2)
    }
    #[::bedeck::retry]
    #[bedeck::timing]
    fn each(runs: &Runs) -> AppResult<u32> {
        runs.fail(2)
    }
    let (logs, _sandbox) = (Logs::start(), Sandbox::enter());
    assert!(whole(&Runs::new()).is_ok() && each(&Runs::new()).is_ok());
    assert_eq!(logs.values("outcome"), ["ok", "err", "err", "ok"]);
}

#[tokio::test(start_paused = true)]
async fn a_timeout_covers_all_attempts_or_each() {
    #[timeout("5s")]
    #[again]
    async fn all(runs: &Runs) -> AppResult {
        runs.next();
        std::future::pending().await
    }
    #[again]
    #[timeout("5s")]
    async fn each(runs: &Runs) -> AppResult {
        runs.next();
        std::future::pending().await
    }
    let (start, runs) = (tokio::time::Instant::now(), Runs::new());
    assert!(timed_out(&all(&runs).await));
    assert_eq!((runs.count(), start.elapsed()), (1, secs(5)));
    assert!(timed_out(&each(&runs).await));
    assert_eq!((runs.count(), start.elapsed()), (4, secs(5 + 17)));
}

#[test]
fn a_cache_hides_what_is_below_it() {
    #[timing(level = "info")]
    #[ttl_cache]
    #[timing]
    fn square(number: u32) -> u32 {
        number * number
    }
    let logs = Logs::start();
    assert_eq!(square(3) + square(3), 18);
    assert_eq!(logs.all().iter().map(|event| event.level.as_str()).collect::<Vec<_>>(), ["DEBUG", "INFO", "INFO"]);
}
