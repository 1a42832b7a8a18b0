//! loom runs this over every interleaving of the quick way to a turn with the way through the lock.

use std::sync::Arc;
use std::time::Duration;

use super::lanes::Single;
use super::{Call, Home, Lane, Pace, Quota, Time, Waiter};
use crate::foundation::clock::Clock;

impl Home for &(Single, Pace) {
    fn pace(&self) -> &Pace {
        &self.1
    }

    fn with_lane<R>(&self, change: impl FnOnce(&mut Lane) -> R) -> R {
        self.0.with_lane(change)
    }
}

fn admit(limit: &(Single, Pace)) -> bool {
    let call = Call { function: "model", wait: false };
    limit.0.take_quickly(&limit.1) || Waiter::new(limit, call, Time::Local(Clock::Thread)).take_turn().is_ok()
}

#[test]
fn racing_callers_get_exactly_the_quota() {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(|| {
        let limit = Arc::new((Single::default(), Pace::of(Quota::new(3, Duration::from_secs(3_600), None))));
        let shared = Arc::clone(&limit);
        let other = loom::thread::spawn(move || [admit(&shared), admit(&shared)]);
        let admitted = [[admit(&limit), admit(&limit)], other.join().unwrap()];
        assert_eq!(admitted.as_flattened().iter().filter(|admitted| **admitted).count(), 3);
    });
}
