//! The function's other attributes, and return types that no matrix cell has.

use std::panic::Location;

use bedeck::{retry, timeout, timing, ttl_cache};

use crate::support::logs::Logs;
use crate::support::{AppResult, panic_message};

#[test]
fn a_function_that_never_returns() {
    #[timing]
    fn die(reason: &str) -> ! {
        panic!("{reason}")
    }
    #[timing]
    #[timeout("1s", panic)]
    async fn spin() -> ! {
        loop {
            tokio::time::sleep(std::time::Duration::MAX).await;
        }
    }
    let logs = Logs::start();
    assert_eq!(panic_message(|| die("now")), "now");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    assert_eq!(panic_message(|| runtime.block_on(spin())), "`spin` timed out after 1s");
    assert_eq!(logs.values("outcome"), ["panic", "panic"]);
}

#[test]
fn a_bare_impl_trait_gives_a_closure_its_signature() {
    #[timing]
    #[ttl_cache]
    fn trimmer() -> impl Fn(&str) -> &str {
        |text| text.trim()
    }
    #[timing]
    async fn squarer() -> impl Fn(u32) -> u32 {
        |number| number.pow(2)
    }
    assert_eq!(trimmer()(" a "), "a");
    assert_eq!(futures_util::FutureExt::now_or_never(squarer()).unwrap()(3), 9);
}

#[test]
fn one_line_and_empty_bodies() {
    #[rustfmt::skip]
    #[timing]
    fn one() -> u32 { 1 }
    #[timing]
    fn nothing() {}
    #[timing]
    fn boxed() -> Box<dyn std::fmt::Display> {
        Box::new(2)
    }
    #[retry]
    #[timeout("1s")]
    #[allow(dead_code)]
    async fn unfinished(_number: u32) -> AppResult {
        todo!()
    }
    nothing();
    assert_eq!(format!("{}{}", one(), boxed()), "12");
}

#[test]
fn track_caller_reaches_helpers_when_the_body_has_no_early_exit() {
    #[track_caller]
    fn here() -> u32 {
        Location::caller().line()
    }
    #[timing]
    #[retry]
    #[track_caller]
    fn line() -> Option<u32> {
        assert!(here() > 0);
        Some(here())
    }
    assert_eq!(line(), Some(line!()));
}

#[test]
fn track_caller_reaches_a_worker() {
    #[track_caller]
    #[timeout("1m")]
    fn line() -> AppResult<u32> {
        Ok(Location::caller().line())
    }
    assert_eq!(line().unwrap(), line!());
}

/// Each `expect` fails the lints' run unless the user's warning survives the decorators.
#[allow(dead_code)]
mod lints_still_fire {
    use super::{AppResult, retry, timeout, timing, ttl_cache};

    #[timing]
    #[retry]
    #[expect(unused_variables)]
    fn unused_parameter(unused: u32) -> AppResult {
        Ok(())
    }

    #[ttl_cache]
    #[timeout("1s")]
    async fn unused_by_attribute(
        #[expect(unused_variables)] unused: u32,
        #[expect(unused_mut)] mut fixed: u32,
    ) -> AppResult<u32> {
        Ok(fixed)
    }

    #[timeout("1s")]
    #[expect(unused_variables)]
    fn unused_on_a_worker(unused: &str) -> AppResult {
        Ok(())
    }

    #[timing]
    #[must_use]
    fn important() -> u32 {
        1
    }

    #[expect(unused_must_use)]
    fn ignores() {
        important();
    }
}

#[timing]
#[ttl_cache]
#[expect(dead_code)]
fn never_called() -> u32 {
    0
}
