use bedeck::{Error, deprecated_error, deprecated_warning};

use crate::support::logs::Logs;
use crate::support::{AppResult, panic_message};

#[deprecated_error(since = "2.0", note = "use `pay`")]
fn charge(ran: &mut bool) -> Result<(), Error> {
    *ran = true;
    Ok(())
}

#[test]
#[expect(deprecated)]
fn the_body_never_runs() {
    let mut ran = false;
    let error = charge(&mut ran).unwrap_err();
    assert_eq!(error.to_string(), "`charge` is deprecated since 2.0: use `pay`");
    assert!(!ran && matches!(error, Error::Deprecated { operation: "charge", since: Some("2.0"), .. }));
}

#[tokio::test]
#[expect(deprecated)]
async fn operation_and_language() {
    #[deprecated_error(operation = "refund", lang = "fa")]
    async fn old() -> AppResult {
        Ok(())
    }
    assert_eq!(old().await.unwrap_err().to_string(), "«refund» منسوخ شده است");
}

#[test]
#[expect(deprecated)]
fn one_warning_for_each_call_site() {
    #[deprecated_warning(note = "use {new}")]
    fn old<T>(value: T) -> T {
        value
    }
    let (logs, first) = (Logs::start(), line!() + 2);
    for number in 0..3 {
        assert_eq!(old(number), number);
        assert_eq!(old("text"), "text");
    }
    let callers = logs.values("caller");
    assert_eq!(logs.values("message"), ["`old` is deprecated: use {new}"; 2]);
    assert!(
        callers[0].starts_with(&format!("{}:{first}:", file!())) && callers[1].contains(&format!(":{}:", first + 1))
    );
}

#[tokio::test]
#[expect(deprecated)]
async fn one_warning_in_all_for_an_async_function() {
    #[deprecated_warning]
    async fn old() -> u32 {
        1
    }
    let logs = Logs::start();
    assert_eq!((old().await + old().await, logs.all().len()), (2, 1));
}

#[derive(Debug)]
struct Legacy;

#[deprecated_error(panic)]
impl Legacy {
    fn new() -> Self {
        Self
    }

    fn open() -> AppResult<std::sync::Arc<Legacy>> {
        Ok(Self.into())
    }

    fn version() -> u32 {
        1
    }

    fn copy(&self) -> Self {
        Self
    }
}

#[test]
fn a_block_covers_its_constructors() {
    #[expect(deprecated)]
    let (opened, built) = (Legacy::open(), panic_message(|| _ = Legacy::new()));
    assert_eq!([opened.unwrap_err().to_string(), built], ["`Legacy` is deprecated"; 2]);
    assert_eq!((Legacy::version(), format!("{:?}", Legacy.copy())), (1, "Legacy".into()));
}

#[deprecated_warning]
impl Default for Legacy {
    fn default() -> Self {
        Self
    }
}

#[test]
fn a_trait_impl_still_warns_at_run_time() {
    let logs = Logs::start();
    #[allow(clippy::default_constructed_unit_structs)]
    Legacy::default();
    assert!(logs.says("`Legacy` is deprecated"));
}
