//! The connection to Redis that shared limits and caches use.

pub mod cache;
mod commands;
pub(crate) mod format;
mod limit;
mod lossless;
mod subscription;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use commands::Pending;
pub(crate) use subscription::Subscription;

use crate::Error;
use commands::Commands;

/// The longest that a call waits for Redis to connect, and then to answer.
const TIMEOUT: Duration = Duration::from_millis(500);

/// A Redis server, for the `redis` option of `#[rate_limit]` and `#[ttl_cache]`. Needs the feature
/// `redis`.
///
/// It serves sync and async functions alike from one thread of its own, so it needs no async
/// runtime and outlives any. Clones are cheap, and share the connection.
///
/// A command has 500 ms. Once one fails to get through, calls stop trying and don't wait, while the
/// client reconnects in the background.
///
/// ```
/// use std::sync::LazyLock;
///
/// static REDIS: LazyLock<bedeck::Redis> =
///     LazyLock::new(|| bedeck::Redis::open("redis://127.0.0.1/").expect("the URL is valid"));
///
/// #[bedeck::rate_limit(calls = 100, per = "1m", key = user, redis = &REDIS, name = "search")]
/// fn search(user: u64) -> Result<(), bedeck::Error> {
///     Ok(())
/// }
/// ```
#[derive(Clone)]
pub struct Redis(Arc<Client>);

struct Client {
    address: String,
    commands: Commands,
    runtime: tokio::runtime::Handle,
    subscription: Subscription,
}

impl Redis {
    /// Takes a `redis://` or `unix://` URL. It connects on first use, so the server may be down now.
    /// For `rediss://`, turn on a TLS feature of the `redis` crate in your own manifest.
    ///
    /// # Errors
    ///
    /// [`Error::Unavailable`] if the URL is not valid, or no thread can be started.
    pub fn open(url: impl AsRef<str>) -> Result<Self, Error> {
        // The parser's own message may quote the URL, and so the password.
        let client = redis::Client::open(url.as_ref())
            .map_err(|_| Outage::new("the URL is not one of Redis, such as redis://:password@host:6379/0"))?;
        let unstarted = |error: std::io::Error| Outage::new(format!("its thread did not start: {error}"));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(unstarted)?;
        let handle = runtime.handle().clone();
        let subscription = Subscription::new(client.clone(), handle.clone());
        let address = client.get_connection_info().addr().to_string();
        let (commands, serve) = Commands::new(client);
        std::thread::Builder::new()
            .name("bedeck-redis".into())
            .spawn(move || runtime.block_on(serve))
            .map_err(unstarted)?;
        Ok(Self(Arc::new(Client { address, commands, runtime: handle, subscription })))
    }

    /// Starts a Lua script. Scripts reach Redis in the order of these calls, and run even if
    /// nobody waits for them.
    pub(crate) fn eval(&self, script: &str, keys: &[&str], arguments: impl redis::ToRedisArgs) -> Pending {
        // Sent whole, not by its hash, so that it is one round trip on a restarted server too.
        let mut command = redis::cmd("EVAL");
        command.arg(script).arg(keys.len()).arg(keys).arg(arguments);
        self.send(command)
    }

    pub(crate) fn send(&self, command: redis::Cmd) -> Pending {
        self.0.commands.send(command)
    }

    /// Runs a task on the client's thread, for as long as the client lives.
    pub(crate) fn spawn(&self, task: impl Future<Output: Send> + Send + 'static) {
        self.0.runtime.spawn(task);
    }

    pub(crate) fn subscription(&self) -> &Subscription {
        &self.0.subscription
    }
}

impl fmt::Debug for Redis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Redis").field(&self.0.address).finish()
    }
}

/// Why Redis gave no answer, in words that hold no password.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Outage(Arc<str>);

impl Outage {
    pub(crate) fn new(reason: impl Into<Arc<str>>) -> Self {
        Self(reason.into())
    }

    /// Bounds an attempt to connect. A server may quote the password when it refuses one, so of its
    /// errors only the category is kept.
    async fn connecting<T>(attempt: impl Future<Output = redis::RedisResult<T>>) -> Result<T, Self> {
        match tokio::time::timeout(TIMEOUT, attempt).await {
            Ok(Ok(connected)) => Ok(connected),
            Ok(Err(error)) if error.is_io_error() => Err(Self::new(format!("could not connect: {error}"))),
            Ok(Err(error)) => Err(Self::new(format!("could not connect: {}", error.category()))),
            Err(_) => Err(Self::new(format!("could not connect within {TIMEOUT:?}"))),
        }
    }
}

impl From<Outage> for Error {
    fn from(outage: Outage) -> Self {
        Error::Unavailable { source: Box::new(outage) }
    }
}

/// The waits between attempts to reconnect.
fn pauses() -> impl Iterator<Item = Duration> {
    std::iter::successors(Some(Duration::from_millis(10)), |pause| Some((*pause * 2).min(TIMEOUT)))
}

/// The macros refuse `redis` in generic code where they can see it. This catches the rest: a
/// function that never names `Self` in a generic impl.
pub(crate) fn refuse_generic<Tag>() {
    let tag = std::any::type_name::<Tag>();
    assert!(
        !crate::decorators::ttl_cache::is_generic(tag),
        "move `redis` out of generic code: the instantiations of `{tag}` would share their Redis keys"
    );
}
