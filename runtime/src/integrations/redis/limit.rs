//! A limit whose count is in Redis.
//!
//! Callers whom Redis turns away wait in a lane of this process. It foresees when Redis will have
//! turns again, and lets that many ask, in order. A newcomer goes through the same lane first.

#![allow(missing_docs, missing_debug_implementations)]

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::Serialize;

use super::{Outage, Pending, Redis, format};
use crate::Error;
use crate::decorators::rate_limit::{Call, Home, Lane, Pace, Quota, Time, Waiter};
use crate::expansion::{Site, State};
use crate::foundation::clock::Clock;
use crate::foundation::metrics::{self, Rejection};
use crate::foundation::sync::Unpoisoned;

/// Gives 0 for a turn, or the milliseconds until the window ends. The key's expiry is the window,
/// so only the server's clock matters.
const TAKE_FROM_WINDOW: &str = r"
local count = redis.call('INCR', KEYS[1])
local left = redis.call('PTTL', KEYS[1])
if left < 0 then
    redis.call('PEXPIRE', KEYS[1], ARGV[2])
    left = tonumber(ARGV[2])
end
if count <= tonumber(ARGV[1]) then return 0 end
return math.min(left + 1, tonumber(ARGV[2]))
";

/// Gives 0 for a turn, or the milliseconds until the next. The key holds the microsecond at which
/// the whole burst is saved up again, and each turn puts that off by one interval.
const TAKE_FROM_BURST: &str = r"
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local burst, interval = tonumber(ARGV[1]), tonumber(ARGV[2])
local owed = math.max((tonumber(redis.call('GET', KEYS[1])) or 0) - now, 0) + interval
if owed > burst * interval then return math.ceil((owed - burst * interval) / 1000) end
redis.call('SET', KEYS[1], string.format('%.0f', now + owed), 'PX', string.format('%.0f', math.ceil(owed / 1000)))
return 0
";

/// Lua counts exactly only up to 2^53, and the present takes up a quarter of that.
const LONGEST_MICROS: u64 = 1 << 52;

/// The lanes in which somebody waits, by the address of their client and their key in Redis.
static LANES: Mutex<BTreeMap<(usize, String), Lane>> = Mutex::new(BTreeMap::new());

impl State for Quota {}

pub struct Shared {
    call: Call,
    redis: Redis,
    quota: Quota,
    /// `None` if the call's key has no exact form in JSON.
    key: Option<String>,
    fail_open: bool,
}

impl Call {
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
            super::refuse_generic::<Tag>();
            quota()
        });
        let kind_of_key = if is_even(quota) { format::schedule } else { format::counter };
        let key = format::json(key).map(|key| kind_of_key(name, window_millis(quota), &key));
        Shared { call: self, redis: redis.clone(), quota, key, fail_open }
    }
}

fn is_even(quota: Quota) -> bool {
    quota.burst.is_some() && quota.calls > 0
}

/// Rounded up, since a shorter window would admit too much.
fn window_millis(quota: Quota) -> u64 {
    format::millis(quota.per.saturating_add(Duration::from_nanos(999_999))).max(1)
}

impl Shared {
    pub fn admit(self) -> Result<(), Error> {
        let (key, mut waiter) = self.waiter(Clock::Thread)?;
        loop {
            waiter.take_turn()?;
            if self.is_admitted(self.ask(key).wait(), &mut waiter)? {
                return Ok(());
            }
        }
    }

    pub async fn admit_async(self) -> Result<(), Error> {
        // Boxed, so that the future of the decorated function stays small.
        Box::pin(async move {
            let (key, mut waiter) = self.waiter(Clock::Task)?;
            loop {
                waiter.take_turn_async().await?;
                if self.is_admitted(self.ask(key).wait_async().await, &mut waiter)? {
                    return Ok(());
                }
            }
        })
        .await
    }

    fn waiter(&self, clock: Clock) -> Result<(&str, Waiter<Forecast>), Error> {
        // A key that Redis can't be asked about must not become a way round the limit, so it never fails open.
        let formless = || self.unavailable(Outage::new("the key has no exact form in JSON"));
        let key = self.key.as_deref().ok_or_else(formless)?;
        let mut pace = Pace::of(self.quota);
        if !is_even(self.quota) && self.quota.calls > 0 {
            // A key lives through the millisecond in which it expires.
            pace.period = pace.period.max(Duration::from_millis(window_millis(self.quota) + 1));
        }
        let forecast = Forecast { lane: (Arc::as_ptr(&self.redis.0).addr(), key.to_owned()), pace };
        Ok((key, Waiter::new(forecast, self.call, Time::Remote(clock))))
    }

    fn ask(&self, key: &str) -> Pending {
        if !is_even(self.quota) {
            return self.redis.eval(TAKE_FROM_WINDOW, &[key], (self.quota.calls, window_millis(self.quota)));
        }
        let Pace { capacity: burst, period, .. } = Pace::of(self.quota);
        let interval = u64::try_from(period.as_nanos().div_ceil(1_000)).unwrap_or(u64::MAX);
        self.redis.eval(TAKE_FROM_BURST, &[key], (burst, interval.min(LONGEST_MICROS / burst).max(1)))
    }

    /// `false` if the caller is back in line.
    fn is_admitted(&self, answer: Result<u64, Outage>, waiter: &mut Waiter<Forecast>) -> Result<bool, Error> {
        match answer.map(Duration::from_millis) {
            Ok(Duration::ZERO) if is_even(self.quota) => {}
            Ok(Duration::ZERO) => waiter.window_has_begun(),
            Ok(_) if self.quota.per == Duration::MAX => return Err(self.call.refuse(Duration::MAX)),
            Ok(wait) if !self.call.wait => return Err(self.call.refuse(wait)),
            Ok(wait) => {
                waiter.send_back(wait);
                return Ok(false);
            }
            // The caller ran out of time, which must not become a way round the limit.
            Err(outage) if outage.is_deadline() => return Err(outage.into()),
            Err(outage) if self.fail_open => {
                let function = self.call.function;
                tracing::warn!(target: "bedeck::rate_limit", function, error = outage.to_string(), "Redis is unavailable, so the call goes uncounted");
            }
            Err(outage) => return Err(self.unavailable(outage)),
        }
        Ok(true)
    }

    fn unavailable(&self, outage: Outage) -> Error {
        metrics::rejection(self.call.function, Rejection::Unavailable);
        outage.into()
    }
}

struct Forecast {
    lane: (usize, String),
    pace: Pace,
}

impl Home for Forecast {
    fn pace(&self) -> &Pace {
        &self.pace
    }

    fn with_lane<R>(&self, change: impl FnOnce(&mut Lane) -> R) -> R {
        let mut lanes = LANES.lock().unpoisoned();
        let mut lane = lanes.remove(&self.lane).unwrap_or_default();
        let result = change(&mut lane);
        if lane.has_waiters() {
            lanes.insert(self.lane.clone(), lane);
        }
        result
    }
}
