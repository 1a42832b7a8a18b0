//! How a decorator's own failure becomes the function's error.

use std::io;

use bedeck::{Error, rate_limit};

use crate::support::{millis, panic_message};

macro_rules! refused {
    ($output:ty $(, $($option:tt)*)?) => {{
        #[rate_limit(calls = "".len(), per = "1s" $(, $($option)*)?)]
        fn refused() -> $output {
            unreachable!()
        }
        refused()
    }};
}

const MESSAGE: &str = "`refused` is rate limited: retry after 1s";

#[test]
fn from_reaches_the_usual_error_types() {
    type Fallible<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;
    assert!(refused!(anyhow::Result<()>).unwrap_err().is::<Error>());
    assert!(refused!(Fallible<()>).unwrap_err().is::<Error>());
    assert!(refused!(io::Result<()>).unwrap_err().get_ref().unwrap().is::<Error>());
}

#[test]
fn a_timeout_is_an_io_timeout() {
    #[bedeck::timeout("0s")]
    fn late() -> io::Result<()> {
        Ok(())
    }
    assert_eq!(late().unwrap_err().kind(), io::ErrorKind::TimedOut);
}

#[test]
fn error_converts_for_any_other_type() {
    assert_eq!(refused!(Result<(), String>, error = |error| error.to_string()), Err(MESSAGE.into()));
    assert!(matches!(refused!(Result<(), Option<Error>>, error = Some), Err(Some(Error::RateLimited { .. }))));
}

#[test]
fn panic_serves_a_function_without_a_result() {
    assert_eq!(panic_message(|| _ = refused!(u32, panic)), MESSAGE);
}

#[tokio::test]
async fn a_loop_around_a_refused_async_call_ends_at_its_timeout() {
    macro_rules! assert_yields {
        ($(#[$attribute:meta])*) => {$({
            #[$attribute]
            async fn ping() -> anyhow::Result<()> {
                anyhow::bail!("down")
            }
            #[bedeck::timeout("20ms")]
            async fn insist() -> anyhow::Result<()> {
                while ping().await.is_err() {}
                Ok(())
            }
            assert!(matches!(insist().await.unwrap_err().downcast(), Ok(Error::Timeout { .. })));
            tokio::time::timeout(millis(1), async { while ping().await.is_err() {} }).await.unwrap_err();
        })*};
    }
    assert_yields! {
        #[rate_limit(calls = 1, per = "1h")]
        #[rate_limit(calls = 1, per = std::time::Duration::MAX, wait)]
        #[bedeck::circuit_breaker]
        #[bedeck::concurrency_limit("".len())]
        #[bedeck::concurrency_limit("".len(), wait)]
    }
}
