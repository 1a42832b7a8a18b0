//! The ways of calling the backend that are compared.

use std::pin::Pin;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use backon::{ExponentialBuilder, Retryable};
use bedeck::{circuit_breaker, concurrency_limit, rate_limit, retry, timeout, ttl_cache};
use outages::backend::Backend;
use outages::{Answer, Failure, Key, Value, millis, secs};

pub const TTL: Duration = secs(10);
pub const WORKERS: usize = 16;

pub static BACKEND: Mutex<Option<Arc<Backend>>> = Mutex::new(None);

pub struct Client {
    pub name: &'static str,
    pub call: fn(Key) -> Pin<Box<dyn Future<Output = Answer> + Send>>,
    /// The backend's.
    pub workers: usize,
}

async fn request() -> Answer {
    let backend = BACKEND.lock().unwrap().clone().expect("a run sets the backend");
    backend.get().await
}

async fn with_peers(key: Key) -> Answer {
    static CACHE: LazyLock<moka::future::Cache<Key, Value>> =
        LazyLock::new(|| moka::future::Cache::builder().time_to_live(TTL).max_capacity(10_000).build());
    async fn within(limit: Duration, call: impl Future<Output = Answer>) -> Answer {
        tokio::time::timeout(limit, call).await.unwrap_or(Err(Failure::TimedOut))
    }
    // backon's jitter adds up to as much again and bedeck's takes off up to half, so the waits are the same.
    let waits = ExponentialBuilder::new().with_max_times(2).with_min_delay(millis(50)).with_factor(2.0);
    let attempts = (|| within(millis(500), request())).retry(waits.with_jitter().with_jitter_seed(fastrand::u64(..)));
    CACHE.try_get_with(key, within(secs(2), attempts)).await.map_err(Arc::unwrap_or_clone)
}

/// The same cache, retries and timeouts as `with_peers`, with more options and attributes put in.
macro_rules! with_bedeck {
    ($name:literal, cache($($cache:tt)*), retry($($retry:tt)*) $(, #[$guard:meta])*) => {{
        #[ttl_cache(ttl = TTL, max_size = 10_000, $($cache)*)]
        #[timeout("2s")]
        #[retry(attempts = 3, delay = "100ms", backoff = 2, jitter, $($retry)*)]
        $(#[$guard])*
        #[timeout("500ms")]
        async fn get(_key: Key) -> Answer {
            request().await
        }
        Client { name: $name, call: |key| Box::pin(get(key)), workers: WORKERS }
    }};
}

const PEERS: Client = Client { name: "moka + backon + tokio", call: |key| Box::pin(with_peers(key)), workers: WORKERS };
const SAME_SETTINGS: Client = with_bedeck!("bedeck, the same settings", cache(error_ttl = "0s"), retry());

pub const COMPARED: [Client; 4] = [
    Client { name: "no decorators", call: |_| Box::pin(request()), workers: WORKERS },
    PEERS,
    SAME_SETTINGS,
    with_bedeck!(
        "bedeck, every guard",
        cache(error_ttl = "0s", stale_if_error = "10m"),
        retry(budget = 0.2),
        #[circuit_breaker(cooldown = "2s", when = |failure| !failure.is_refusal())],
        #[rate_limit(calls = 250, per = "1s", burst = 25)],
        #[concurrency_limit(32)]
    ),
];

pub const ONE_CHANGE: [Client; 8] = [
    with_bedeck!("without `error_ttl`", cache(), retry()),
    with_bedeck!("`stale_if_error`", cache(error_ttl = "0s", stale_if_error = "10m"), retry()),
    with_bedeck!("`budget`", cache(error_ttl = "0s"), retry(budget = 0.2)),
    with_bedeck!("`circuit_breaker`", cache(error_ttl = "0s"), retry(), #[circuit_breaker(cooldown = "2s")]),
    with_bedeck!("`rate_limit` with `burst`", cache(error_ttl = "0s"), retry(), #[rate_limit(calls = 250, per = "1s", burst = 25)]),
    with_bedeck!("`concurrency_limit`", cache(error_ttl = "0s"), retry(), #[concurrency_limit(32)]),
    Client { name: "a backend twice the size", workers: 2 * WORKERS, ..SAME_SETTINGS },
    Client { name: "the same, with moka + backon + tokio", workers: 2 * WORKERS, ..PEERS },
];
