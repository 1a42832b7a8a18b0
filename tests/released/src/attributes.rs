//! Every option that needs no integration.

use std::io::{self, ErrorKind};
use std::rc::Rc;
use std::time::Duration;

// A glob, so that a new name at the root is seen to clash with none of the user's.
use bedeck::*;

use crate::items::Recorder;

type Text = Result<u32, String>;

const SECOND: Duration = Duration::from_secs(1);

#[retry(attempts = 5, delay = "250ms", backoff = 1.5, max_delay = "1m 30s", jitter, max_elapsed = "1h", keep(buffer))]
#[retry(on = ErrorKind::TimedOut | ErrorKind::Interrupted, ignore = kind if *kind == ErrorKind::Other)]
#[retry(attempts = n, delay = SECOND, backoff = 2, when = |kind| *kind != ErrorKind::NotFound, keep(buffer))]
#[retry(delay_from = |_| Some(SECOND), on_retry = |_, attempt, wait| println!("{attempt} {wait:?}"), keep(buffer))]
fn retried(n: u8, buffer: Vec<u8>) -> Result<usize, ErrorKind> {
    Ok(buffer.len() + usize::from(n))
}

#[retry(resource = "API", error = |error| error.to_string())]
#[timeout("1.5s", error = |error| error.to_string())]
#[circuit_breaker(error = |error| error.to_string())]
#[rate_limit(calls = 1, per = "1d", error = |error| error.to_string())]
#[ttl_cache]
#[timing]
#[capture_span]
async fn with_error() -> Text {
    Ok(1)
}

#[retry(resource = "API", panic)]
#[timeout(SECOND, panic)]
#[circuit_breaker(panic)]
#[rate_limit(calls = 1, per = SECOND, panic, crate = ::bedeck)]
#[capture_transaction]
fn with_panic() -> Text {
    Ok(1)
}

#[timeout(limit, cooperative)]
#[rate_limit(calls = 10, per = "1m", key = (host, port), wait)]
#[circuit_breaker(failures = 3, cooldown = "1m", probes = 2, key = host, when = |kind| kind.kind() != ErrorKind::Other)]
fn guarded(limit: Duration, host: &str, port: u16, count: &mut u32) -> io::Result<()> {
    *count += u32::from(port);
    Ok(())
}

#[circuit_breaker(failure_rate = 0.5, window = 10, on = Error::Timeout { .. }, ignore = Error::Overloaded { .. })]
#[rate_limit(calls = 10, per = "1m", wait)]
async fn judged() -> Result<(), Error> {
    Ok(())
}

#[ttl_cache(ttl = "1m", max_size = 10, skip(log), when = |n| *n > 0, handle = lengths, name = "lengths")]
fn length(text: &str, start: Option<&usize>, log: &mut Vec<u8>) -> usize {
    log.push(1);
    text.len() - start.unwrap_or(&0)
}

#[ttl_cache(key = id % 8, key_type = u32, ttl_from = |n| SECOND * *n, in_transaction, handle = buckets)]
async fn bucket(id: u32) -> Text {
    Ok(id)
}

#[ttl_cache(stale_if_error = "1h", refresh_after = "4m")]
fn generic<T: Default + Clone + Send + Sync + 'static>() -> io::Result<T> {
    Ok(T::default())
}

fn invalidate() {
    let () = lengths().invalidate(("text", None));
    let () = cache::Handle::invalidate(&buckets(), 7);
}

#[timing(level = "trace")]
#[timing(level = "debug", slow = SECOND)]
#[timing(level = "info", slow = "1s")]
#[timing(level = "warn")]
#[timing(level = "error")]
#[capture_transaction(name = "job", op = "task", description = "nightly")]
#[capture_span(name = "step", op = "db.query", description = "by key")]
fn observed() {}

#[deprecated_warning(note = "use `new`", since = "1.4.0", operation = "summing", lang = "en")]
fn warned() {}

#[deprecated_error(note = "use `new`", since = "2.0.0", operation = "paying", lang = "fa", error = |e| e.to_string())]
fn retired() -> Text {
    Ok(1)
}

#[deprecated_error(panic)]
fn retired_without_result() {}

#[deprecated_error(compile)]
fn removed() {}

#[atomic(isolation = "read committed", read_only, durable, error = |error| error.to_string())]
fn first_parameter(db: &mut Recorder<true>) -> Text {
    Ok(db.0.len() as u32)
}

#[atomic(isolation = "repeatable read", savepoint = false, panic)]
fn joined(db: &mut Recorder<true>) -> Text {
    first_parameter(db)
}

struct Service {
    db: Recorder<false>,
}

#[retry(when = db::is_conflict)]
#[atomic(db = &mut self.db, isolation = "serializable", savepoint = true)]
#[timing]
impl Service {
    fn covered(&mut self) -> io::Result<()> {
        Ok(())
    }

    #[retry(skip)]
    #[atomic(skip)]
    #[timing(skip)]
    fn exempt(&self) -> io::Result<()> {
        Ok(())
    }
}

#[singleton]
#[derive(Default)]
pub struct Plain;

#[singleton(thread_safe = false)]
#[derive(Default)]
struct PerThread(Rc<()>);

struct Keyed;

#[singleton(keyed, thread_safe = true)]
impl Keyed {
    fn new(_name: &str) -> io::Result<Self> {
        Ok(Self)
    }
}

struct PartlyKeyed;

#[singleton(constructor = connect, keyed(host))]
impl PartlyKeyed {
    async fn connect(host: &str, port: u16) -> Self {
        println!("{host}:{port}");
        Self
    }
}

async fn instances() {
    let _: (&'static Plain, Option<&'static Plain>) = (Plain::instance(), Plain::existing());
    let _: Result<&'static Plain, InitError> = Plain::init();
    let _: Rc<PerThread> = PerThread::instance();
    let _: (io::Result<&'static Keyed>, Option<&'static Keyed>) = (Keyed::instance("a"), Keyed::existing("a"));
    let _: Result<&'static Keyed, InitError<io::Error>> = Keyed::init("a");
    let _: (&PartlyKeyed, Option<&PartlyKeyed>) = (PartlyKeyed::instance("a", 1).await, PartlyKeyed::existing("a"));
}

fn futures_are_send() -> impl Send {
    (with_error(), judged(), bucket(1), PartlyKeyed::instance("a", 1))
}
