//! A miss in a cache with a Redis tier: memory has been tried, so Redis is next, and then the body.

#![allow(missing_docs, missing_debug_implementations)]

pub(crate) mod handle;
mod tier;

use std::pin::Pin;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use tier::Fetched;
pub use tier::Tier;
pub(crate) use tier::encode_key;

use crate::decorators::ttl_cache::cache::Cache;
use crate::decorators::ttl_cache::load::{Keep, Load, Miss};
use crate::expansion::{Kind, OwnedKey};
use crate::foundation::clock::Moment;
use crate::integrations::redis::{Outage, Pending, format};

#[diagnostic::on_unimplemented(
    message = "derive `Serialize` and `Deserialize` for `{Self}`: with `redis`, keys and values are stored as JSON",
    label = "this goes to Redis"
)]
pub trait Portable: Serialize + DeserializeOwned {}

#[diagnostic::do_not_recommend]
impl<T: Serialize + DeserializeOwned> Portable for T {}

impl<K: OwnedKey, V: Clone + Send + Sync + 'static> Miss<'static, K, V> {
    pub fn load_shared<R>(
        self,
        kind: impl Kind<R, Value = V>,
        body: impl FnOnce() -> R,
        keep: impl FnOnce(&V) -> Keep,
    ) -> R
    where
        K: Portable,
        V: Portable,
    {
        let Some(mut entry) = Entry::of(&self) else { return self.load(kind, body, keep) };
        entry.tier.redis.subscription().first_attempt().wait();
        let mut load = match self.claim().or_else(|load| {
            let fetched = entry.fetch().wait();
            entry.read(load, fetched)
        }) {
            Ok(value) => return kind.success(value),
            Err(load) => load,
        };
        let returned = load.run(body);
        let keep = load.judge(kind, &returned, keep);
        let (returned, ttl) = load.finish(kind, returned, keep);
        if let Some(stored) = kind.view(&returned).ok().and_then(|value| entry.store(value, ttl?)) {
            entry.note::<()>(stored.wait());
        }
        returned
    }

    pub async fn load_shared_async<R>(
        self,
        kind: impl Kind<R, Value = V>,
        body: Pin<&mut impl Future<Output = R>>,
        keep: impl FnOnce(&V) -> Keep,
        wraps_atomic: bool,
    ) -> R
    where
        K: Portable,
        V: Portable,
    {
        let Some(mut entry) = Entry::of(&self) else { return self.load_async(kind, body, keep).await };
        entry.tier.redis.subscription().first_attempt().wait_async().await;
        let claim = match self.claim_async().await {
            Err(load) => {
                let fetched = entry.fetch().wait_async().await;
                entry.read(load, fetched)
            }
            served => served,
        };
        let mut load = match claim {
            Ok(value) => return kind.success(value),
            Err(load) => load,
        };
        // Only the value is held while Redis answers, because the error may not be `Send`.
        let (value, ttl) = {
            let returned = load.run_async(body).await;
            let keep = load.judge(kind, &returned, keep);
            let (returned, ttl) = load.finish(kind, returned, keep);
            match kind.into_value(returned) {
                Ok(value) => (value, ttl),
                Err(failed) => return failed,
            }
        };
        match ttl.and_then(|ttl| entry.store(&value, ttl)) {
            // A timeout or a cancellation during a wait would say that nothing was committed.
            Some(stored) if wraps_atomic => entry.tier.detach(stored, "a value"),
            Some(stored) => _ = entry.note::<()>(stored.wait_async().await),
            None => {}
        }
        kind.success(value)
    }
}

/// One load's dealings with Redis.
struct Entry {
    tier: &'static Tier,
    function: &'static str,
    key: String,
    /// A life that Redis reports is counted from here, which can only shorten it.
    asked: Moment,
    ticket: Option<Vec<u8>>,
}

impl Entry {
    fn of<K: OwnedKey + Portable, V: Clone + Send + Sync + 'static>(miss: &Miss<'static, K, V>) -> Option<Self> {
        let (cache, config) = (miss.cache, &miss.cache.config);
        let tier = config.redis.as_ref()?;
        tier.attached.call_once(|| tier.redis.subscription().attach(tier.name, move |key| forget(cache, key)));
        let Some(key) = encode_key(&miss.key) else {
            tracing::warn!(target: "bedeck::ttl_cache", function = config.function, "the key has no exact form in JSON, so Redis is not used");
            return None;
        };
        Some(Self { tier, function: config.function, key, asked: Moment(0), ticket: None })
    }

    fn fetch(&mut self) -> Pending {
        self.asked = Moment::now();
        self.tier.fetch(&self.key)
    }

    /// Finishes the load if Redis has a usable value, and gives it back otherwise.
    fn read<'a, K: OwnedKey, V: Clone + Portable>(
        &mut self,
        mut load: Load<'a, K, V>,
        fetched: Result<Fetched, Outage>,
    ) -> Result<V, Load<'a, K, V>> {
        let Some((ticket, text, ttl, left)) = self.note(fetched) else { return Err(load) };
        self.ticket = Some(ticket);
        // Redis can answer for memory, and memory would not hear of an invalidation.
        load.stays_out_of_memory = !self.tier.redis.subscription().is_live();
        let (Some(text), Ok(left)) = (text, u64::try_from(left)) else { return Err(load) };
        let life = load.life(self.asked, Duration::from_millis(left), Duration::from_millis(ttl.saturating_sub(left)));
        if life.fresh_until <= self.asked {
            return Err(load);
        }
        let Ok(value) = serde_json::from_slice(&text) else {
            // Not the decoder's message, which quotes the data.
            self.warn("an entry in Redis does not decode", None);
            return Err(load);
        };
        load.share(&value, Some(life), Moment::now());
        Ok(value)
    }

    fn store(&self, value: &impl Serialize, ttl: Duration) -> Option<Pending> {
        let ticket = self.ticket.as_ref()?;
        let Some(text) = format::json(value) else {
            self.warn("the value has no exact form in JSON, so it is not stored in Redis", None);
            return None;
        };
        Some(self.tier.store(&self.key, ticket, &text, ttl))
    }

    fn note<T>(&self, answer: Result<T, Outage>) -> Option<T> {
        answer.inspect_err(|outage| self.warn("Redis is unavailable", Some(outage))).ok()
    }

    fn warn(&self, message: &str, outage: Option<&Outage>) {
        tracing::warn!(target: "bedeck::ttl_cache", function = self.function, error = outage.map(Outage::to_string), "{message}");
    }
}

/// A key that doesn't decode comes from another version of the program, so all of them go.
fn forget<K: OwnedKey + Portable, V: Clone>(cache: &Cache<K, V>, key: Option<&str>) {
    match key.and_then(|key| serde_json::from_str(key).ok()) {
        Some(key) => cache.invalidate(&key),
        None => cache.clear(),
    }
}
