//! `#[rate_limit]`.

mod windows;

use std::time::Duration;

pub use windows::{Keyed, Single, Windows};

use crate::Error;
use crate::expansion::Site;
use crate::foundation::clock;
use crate::foundation::context::deadline;
use crate::foundation::metrics::{self, Rejection};

#[derive(Clone, Copy)]
pub struct Quota {
    pub calls: u64,
    pub per: Duration,
}

/// The options that size nothing.
#[derive(Clone, Copy)]
pub struct Limit {
    pub function: &'static str,
    pub wait: bool,
}

#[inline]
pub fn windows<W: Windows<Key>, Key, Tag>(
    site: &'static Site,
    tag: Tag,
    _: &Key,
    quota: impl FnOnce() -> Quota,
) -> &'static W {
    site.state(tag, || W::new(quota()))
}

impl Limit {
    #[inline]
    pub fn admit<Key>(self, windows: &impl Windows<Key>, key: &Key) -> Result<(), Error> {
        while let Err(retry_after) = windows.admit(key) {
            clock::sleep(self.wait_or_refuse(windows.quota(), retry_after)?);
        }
        Ok(())
    }

    /// For an async function with `wait`. Without it, an async function has nothing to await.
    #[cfg(feature = "tokio")]
    pub async fn admit_async<Key>(self, windows: &impl Windows<Key>, key: &Key) -> Result<(), Error> {
        while let Err(retry_after) = windows.admit(key) {
            let wait = self.wait_or_refuse(windows.quota(), retry_after)?;
            let due = clock::Moment::now().plus(wait);
            clock::sleep_async(wait).await;
            // Only tokio's paused clock ends a wait early, and asking again would then spin.
            if clock::Moment::now() < due {
                windows.end_early(key, due);
            }
        }
        Ok(())
    }

    #[cold]
    pub(crate) fn wait_or_refuse(self, quota: Quota, retry_after: Duration) -> Result<Duration, Error> {
        let turn_will_come = quota.calls > 0 && retry_after != Duration::MAX;
        if self.wait && turn_will_come && deadline::allows(retry_after) {
            return Ok(retry_after);
        }
        let function = self.function;
        metrics::rejection(function, Rejection::RateLimited);
        tracing::debug!(target: "bedeck::rate_limit", function, ?retry_after, "call refused");
        Err(Error::RateLimited { function, retry_after })
    }
}
