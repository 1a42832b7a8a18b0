//! A limit whose count is in Redis.

#![allow(missing_docs, missing_debug_implementations)]

use std::time::Duration;

use serde::Serialize;

use crate::decorators::rate_limit::{Limit, Quota};
use crate::expansion::{Site, State};
use crate::foundation::metrics::{self, Rejection};
use crate::integrations::redis::{Outage, Pending, format};
use crate::{Error, Redis};

/// Gives 0 for a turn, or the milliseconds until the window ends. The key's expiry is the window,
/// so only the server's clock matters.
const TAKE_TURN: &str = r"
local count = redis.call('INCR', KEYS[1])
local left = redis.call('PTTL', KEYS[1])
if left < 0 then
    redis.call('PEXPIRE', KEYS[1], ARGV[2])
    left = tonumber(ARGV[2])
end
if count <= tonumber(ARGV[1]) then return 0 end
return math.min(left + 1, tonumber(ARGV[2]))
";

impl State for Quota {}

pub struct Shared {
    limit: Limit,
    redis: Redis,
    quota: Quota,
    counter: Option<String>,
    fail_open: bool,
}

impl Limit {
    pub fn shared<Tag>(
        self,
        (site, tag): (&'static Site, Tag),
        quota: impl FnOnce() -> Quota,
        key: &impl Serialize,
        redis: &Redis,
        name: &'static str,
        fail_open: bool,
    ) -> Shared {
        let quota = *site.state(tag, || {
            crate::integrations::redis::refuse_generic::<Tag>();
            quota()
        });
        let counter = format::json(key).map(|key| format::counter(name, window_millis(quota), &key));
        Shared { limit: self, redis: redis.clone(), quota, counter, fail_open }
    }
}

/// Rounded up, since a shorter window would admit too much.
fn window_millis(quota: Quota) -> u64 {
    format::millis(quota.per.saturating_add(Duration::from_nanos(999_999))).max(1)
}

impl Shared {
    pub fn admit(self) -> Result<(), Error> {
        while let Some(wait) = self.decide(self.ask().and_then(Pending::wait))? {
            // Redis keeps real time, in a sandbox too.
            std::thread::sleep(wait);
        }
        Ok(())
    }

    pub async fn admit_async(self) -> Result<(), Error> {
        loop {
            let answer = match self.ask() {
                Ok(pending) => pending.wait_async().await,
                Err(outage) => Err(outage),
            };
            let Some(wait) = self.decide(answer)? else { return Ok(()) };
            Box::pin(tokio::time::sleep(wait)).await;
        }
    }

    fn ask(&self) -> Result<Pending, Outage> {
        let counter = self.counter.as_ref().ok_or_else(|| Outage::new("the key has no exact form in JSON"))?;
        Ok(self.redis.eval(TAKE_TURN, &[counter], (self.quota.calls, window_millis(self.quota))))
    }

    /// How long to wait before asking again, or `None` to go ahead.
    fn decide(&self, answer: Result<u64, Outage>) -> Result<Option<Duration>, Error> {
        let function = self.limit.function;
        match answer {
            Ok(0) => Ok(None),
            Ok(_) if self.quota.per == Duration::MAX => self.limit.wait_or_refuse(self.quota, Duration::MAX).map(Some),
            Ok(millis) => self.limit.wait_or_refuse(self.quota, Duration::from_millis(millis)).map(Some),
            // A key that Redis can't be asked about must not become a way round the limit.
            Err(outage) if self.fail_open && self.counter.is_some() => {
                tracing::warn!(target: "bedeck::rate_limit", function, error = outage.to_string(), "Redis is unavailable, so the call goes uncounted");
                Ok(None)
            }
            Err(outage) => {
                metrics::rejection(function, Rejection::Unavailable);
                Err(outage.into())
            }
        }
    }
}
