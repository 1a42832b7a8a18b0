//! Hears other processes' invalidations.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Once};
use std::time::Duration;

use futures_util::StreamExt;
use redis::aio::PubSub;

use super::format::{self, Notice};
use super::{Outage, TIMEOUT, pauses};
use crate::foundation::loading::Latch;
use crate::foundation::sync::Unpoisoned;

/// After this much silence the server is asked whether it is still there.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// Makes a cache forget one key, given as JSON, or everything.
type Forget = Arc<dyn Fn(Option<&str>) + Send + Sync>;

pub(crate) struct Subscription {
    shared: Arc<Shared>,
    runtime: tokio::runtime::Handle,
    started: Once,
}

struct Shared {
    client: redis::Client,
    channel: String,
    /// Marks this client's own notices, which it has acted on already.
    origin: String,
    /// By encoded name.
    caches: Mutex<Vec<(String, Forget)>>,
    first_attempt: Latch<()>,
    live: AtomicBool,
}

impl Subscription {
    pub(super) fn new(client: redis::Client, runtime: tokio::runtime::Handle) -> Self {
        let shared = Shared {
            channel: format::channel(client.get_connection_info().redis_settings().db()),
            client,
            origin: format::token(),
            caches: Mutex::default(),
            first_attempt: Latch::default(),
            live: AtomicBool::new(false),
        };
        Self { shared: Arc::new(shared), runtime, started: Once::new() }
    }

    pub(crate) fn attach(&self, name: &str, forget: impl Fn(Option<&str>) + Send + Sync + 'static) {
        self.shared.caches.lock().unpoisoned().push((format::escape(name), Arc::new(forget)));
        self.started.call_once(|| drop(self.runtime.spawn(Arc::clone(&self.shared).run())));
    }

    /// Opens when the first attempt to subscribe is over. A value read before then could miss its notice.
    pub(crate) fn first_attempt(&self) -> &Latch<()> {
        &self.shared.first_attempt
    }

    pub(crate) fn is_live(&self) -> bool {
        self.shared.live.load(SeqCst)
    }

    /// The channel and the message that tell other clients to forget `key`, or everything.
    pub(crate) fn notice(&self, name: &str, key: Option<&str>) -> (&str, String) {
        (&self.shared.channel, Notice { origin: &self.shared.origin, name: &format::escape(name), key }.to_string())
    }

    /// Does in this client what its notice does in the others.
    pub(crate) fn forget(&self, name: &str, key: Option<&str>) {
        self.shared.listeners(Some(&format::escape(name))).iter().for_each(|forget| forget(key));
    }
}

impl Shared {
    async fn run(self: Arc<Self>) {
        let (mut waits, mut may_have_missed) = (pauses(), false);
        loop {
            if let Ok(subscribed) = Outage::connecting(self.subscribe()).await {
                if may_have_missed {
                    self.forget(None, None).await;
                }
                self.live.store(true, SeqCst);
                self.first_attempt.open(());
                self.listen(subscribed).await;
                self.live.store(false, SeqCst);
                tracing::warn!(target: "bedeck::redis", "the subscription was lost, so shared caches drop their memory");
                self.forget(None, None).await;
                waits = pauses();
            }
            may_have_missed = true;
            self.first_attempt.open(());
            tokio::time::sleep(waits.next().unwrap_or(TIMEOUT)).await;
        }
    }

    async fn subscribe(&self) -> redis::RedisResult<PubSub> {
        let mut subscribed = self.client.get_async_pubsub().await?;
        subscribed.subscribe(&self.channel).await?;
        Ok(subscribed)
    }

    /// Returns when the connection is lost.
    async fn listen(&self, subscribed: PubSub) {
        let (mut sink, mut messages) = subscribed.split();
        loop {
            match tokio::time::timeout(HEARTBEAT, messages.next()).await {
                Ok(Some(message)) => {
                    match std::str::from_utf8(message.get_payload_bytes()).ok().and_then(Notice::parse) {
                        Some(notice) if notice.origin != self.origin => {
                            self.forget(Some(notice.name), notice.key).await
                        }
                        _ => {}
                    }
                }
                Ok(None) => return,
                Err(_) if matches!(tokio::time::timeout(TIMEOUT, sink.ping::<redis::Value>()).await, Ok(Ok(_))) => {}
                Err(_) => return,
            }
        }
    }

    fn listeners(&self, name: Option<&str>) -> Vec<Forget> {
        let caches = self.caches.lock().unpoisoned();
        caches
            .iter()
            .filter(|(cache, _)| name.is_none_or(|name| cache == name))
            .map(|(_, forget)| Arc::clone(forget))
            .collect()
    }

    async fn forget(&self, name: Option<&str>, key: Option<&str>) {
        for forget in self.listeners(name) {
            let key = key.map(str::to_owned);
            // On another thread: it drops the user's values, which may block or panic.
            let _ = tokio::task::spawn_blocking(move || forget(key.as_deref())).await;
        }
    }
}
