use std::borrow::Cow;
use std::hash::{Hash, Hasher};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bedeck::testing::Sandbox;
use bedeck::ttl_cache;

use crate::support::{AppError, AppResult, Runs, millis, panic_message, secs, started};

#[test]
fn by_default_a_hundred_entries_for_five_minutes() {
    #[ttl_cache(skip(runs))]
    fn load(key: u32, runs: &Runs) -> u32 {
        key + runs.next()
    }
    let (sandbox, runs) = (Sandbox::enter(), Runs::new());
    (0..100).chain(0..100).for_each(|key| _ = load(key, &runs));
    assert_eq!(runs.count(), 100);
    load(100, &runs);
    assert_eq!([load(1, &runs), load(0, &runs)], [3, 102], "the least recently used went");
    sandbox.advance(secs(300) - Duration::from_nanos(1));
    assert_eq!(load(1, &runs), 3);
    sandbox.advance(Duration::from_nanos(1));
    assert_eq!(load(1, &runs), 104, "a hit doesn't lengthen a life");
}

#[test]
fn an_expired_value_is_never_served_on_the_real_clock() {
    #[ttl_cache(ttl = "300us")]
    fn now() -> std::time::Instant {
        std::time::Instant::now()
    }
    for _ in 0..100 {
        let first = now();
        let stored_by = std::time::Instant::now();
        while stored_by.elapsed() < Duration::from_micros(300) {}
        assert_ne!(now(), first);
    }
}

#[test]
fn borrowed_keys_of_every_kind() {
    #[ttl_cache(skip(runs))]
    #[allow(clippy::too_many_arguments)]
    fn load(
        a: &str,
        b: &str,
        c: &[u8],
        d: &Path,
        e: Option<&str>,
        f: Cow<'_, str>,
        g: &u8,
        h: u8,
        i: String,
        runs: &Runs,
    ) -> u32 {
        let _ = (a, b, c, d, e, f, g, h, i);
        runs.next()
    }
    let runs = Runs::new();
    let call = |a, b, e, i: &str| load(a, b, &[1], "p".as_ref(), e, "f".into(), &1, 1, i.into(), &runs);
    let answers = [
        call("ab", "c", None, ""),
        call("a", "bc", None, ""),
        call("ab", "c", Some(""), ""),
        call("ab", "c", None, "i"),
    ];
    assert_eq!((answers, call("ab", "c", None, "")), ([1, 2, 3, 4], 1));
}

#[test]
fn keys_whose_hashes_collide_stay_apart() {
    #[derive(Clone, PartialEq, Eq)]
    struct Collide(u32);
    impl Hash for Collide {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    #[ttl_cache(max_size = 50, handle = cache)]
    fn load(key: Collide) -> u32 {
        key.0
    }
    (0..100).chain(50..100).for_each(|key| assert_eq!(load(Collide(key)), key));
    cache().invalidate(Collide(70));
    assert_eq!((cache().stats().hits, cache().stats().len), (50, 49));
}

#[test]
fn instances_share_a_cache_unless_the_key_parts_them() {
    struct Tenant(String);
    impl Tenant {
        #[ttl_cache]
        fn shared(&self) -> String {
            self.0.clone()
        }
        #[ttl_cache(key = (self.0, id))]
        fn own(&self, id: &str) -> String {
            format!("{}{id}", self.0)
        }
    }
    let (a, b) = (Tenant("a".into()), Tenant("b".into()));
    assert_eq!([a.shared(), b.shared(), a.own("1"), b.own("1")], ["a", "a", "a1", "b1"]);
}

#[test]
fn errors_and_panics_are_not_stored_but_none_is() {
    type Lookup<T> = Result<Option<T>, std::io::Error>;
    #[ttl_cache(skip(runs))]
    fn find(runs: &Runs) -> Lookup<u32> {
        match runs.next() {
            1 => Err(std::io::Error::other("down")),
            2 => panic!("boom"),
            _ => Ok(None),
        }
    }
    let runs = Runs::new();
    find(&runs).unwrap_err();
    panic_message(|| drop(find(&runs)));
    assert_eq!((find(&runs).unwrap(), find(&runs).unwrap(), runs.count()), (None, None, 3));
}

#[test]
fn a_type_parameter_is_stored_whatever_it_is() {
    #[ttl_cache(skip(value))]
    fn first<T: Clone + Send + Sync + 'static>(value: T) -> T {
        value
    }
    assert_eq!([first(Err(1)), first(Ok(2))], [Err(1); 2]);
}

#[test]
fn each_instantiation_has_its_own_cache() {
    #[ttl_cache]
    fn name<T, const N: usize>() -> (&'static str, usize) {
        (std::any::type_name::<T>(), N)
    }
    struct Of<T>(T);
    impl<T> Of<T> {
        #[ttl_cache]
        fn size() -> usize {
            size_of::<T>()
        }
    }
    trait Measured {
        #[ttl_cache]
        fn size(&self) -> usize {
            size_of_val(self)
        }
    }
    impl Measured for u8 {}
    impl Measured for u16 {}
    assert_eq!([name::<u8, 1>(), name::<u8, 2>(), name::<&str, 1>()], [("u8", 1), ("u8", 2), ("&str", 1)]);
    assert_eq!([Of::<u8>::size(), Of::<u32>::size(), 0_u8.size(), 0_u16.size()], [1, 4, 1, 2]);
}

#[test]
fn when_stores_only_some_values() {
    #[ttl_cache(when = Option::is_some, skip(runs))]
    fn find(runs: &Runs) -> AppResult<Option<u32>> {
        Ok(runs.fail(1).ok())
    }
    let runs = Runs::new();
    assert_eq!([(); 3].map(|()| find(&runs).unwrap()), [None, Some(2), Some(2)]);
}

#[test]
fn ttl_from_lets_the_value_set_its_life() {
    #[ttl_cache(ttl_from = |token| token.1, skip(runs))]
    fn token(life: Duration, runs: &Runs) -> (u32, Duration) {
        (runs.next(), life)
    }
    let (sandbox, runs) = (Sandbox::enter(), Runs::new());
    let all = || [secs(0), secs(10), secs(3_600), Duration::MAX].map(|life| token(life, &runs).0);
    assert_eq!([all(), all()], [[1, 2, 3, 4], [5, 2, 3, 4]]);
    sandbox.advance(secs(600));
    assert_eq!(all(), [6, 7, 3, 4]);
    sandbox.advance(Duration::MAX);
    assert_eq!(all()[3], 4);
}

#[test]
fn stale_if_error_serves_a_recently_expired_value() {
    #[ttl_cache(ttl = "1m", stale_if_error = "1h", skip(answer), handle = cache)]
    fn rate(answer: Option<u32>) -> AppResult<u32> {
        answer.ok_or(AppError::Busy)
    }
    let sandbox = Sandbox::enter();
    assert!(rate(None).is_err());
    rate(Some(1)).unwrap();
    sandbox.advance(secs(60));
    assert_eq!([rate(None).unwrap(), rate(Some(2)).unwrap()], [1, 2]);
    sandbox.advance(secs(60 + 3_599));
    assert_eq!(rate(None).unwrap(), 2);
    sandbox.advance(secs(1));
    assert!(rate(None).is_err());

    rate(Some(3)).unwrap();
    cache().invalidate(());
    assert!(rate(None).is_err(), "an invalidated value is not merely stale");
}

#[test]
fn refresh_after_reloads_in_one_caller_while_the_others_are_served() {
    use futures_util::FutureExt;
    use tokio::sync::oneshot::{Receiver, channel};

    #[ttl_cache(ttl = "5m", refresh_after = "4m", skip(answer))]
    async fn rate(answer: Receiver<u32>) -> AppResult<u32> {
        answer.await.map_err(|_| AppError::Busy)
    }
    let answered = |answer: Option<u32>| {
        let (sender, receiver) = channel();
        answer.map(|answer| sender.send(answer));
        rate(receiver).now_or_never().unwrap().ok()
    };
    let sandbox = Sandbox::enter();
    assert_eq!(answered(Some(1)), Some(1));
    sandbox.advance(secs(240));
    assert_eq!(answered(None), Some(1), "a failed refresh leaves the live value in use");

    let (sender, receiver) = channel();
    let refreshing = started(rate(receiver));
    assert_eq!(answered(Some(9)), Some(1));
    sender.send(2).unwrap();
    assert_eq!((refreshing.now_or_never().unwrap().unwrap(), answered(Some(9))), (2, Some(2)));
    sandbox.advance(secs(300));
    assert_eq!(answered(None), None);
}

#[test]
fn sizes_are_read_once_and_zero_stores_nothing() {
    #[ttl_cache(max_size = size, ttl = millis(60_000), skip(size, runs))]
    fn load(size: i32, runs: &Runs) -> u32 {
        runs.next()
    }
    let runs = Runs::new();
    assert_eq!([load(0, &runs), load(9, &runs), load(9, &runs)], [1, 2, 3]);
}

#[test]
fn expired_values_are_dropped_by_hits_on_other_keys() {
    #[ttl_cache(ttl_from = |(life, _)| *life, max_size = 10_000, skip(life, held))]
    fn load(key: u32, life: Duration, held: &Arc<()>) -> (Duration, Arc<()>) {
        let _ = key;
        (life, Arc::clone(held))
    }
    let (sandbox, held) = (Sandbox::enter(), Arc::new(()));
    load(0, Duration::MAX, &Arc::new(()));
    (1..=1_000).for_each(|key| drop(load(key, secs(1), &held)));
    sandbox.advance(secs(1));
    (0..8).for_each(|_| drop(load(0, Duration::MAX, &held)));
    assert_eq!(Arc::strong_count(&held), 1);
}

#[test]
fn a_values_drop_may_use_its_cache() {
    #[derive(Clone)]
    struct Reentrant;
    impl Drop for Reentrant {
        fn drop(&mut self) {
            cache().invalidate(u32::MAX);
        }
    }
    #[ttl_cache(max_size = 1, handle = cache)]
    fn load(_key: u32) -> Reentrant {
        Reentrant
    }
    let sandbox = Sandbox::enter();
    (0..3).for_each(|key| drop(load(key)));
    cache().invalidate(2);
    load(3);
    cache().clear();
    load(4);
    sandbox.advance(secs(300));
    assert_eq!((cache().stats().evictions, cache().stats().len), (2, 0));
}

#[test]
fn a_panic_in_a_hook_or_a_clone_leaves_the_cache_usable() {
    struct Fragile(u32);
    impl Clone for Fragile {
        fn clone(&self) -> Self {
            assert_ne!(self.0, 2, "clone");
            Self(self.0)
        }
    }
    #[ttl_cache(when = |value| value.0 != 1 || panic!("hook"), skip(runs))]
    fn load(runs: &Runs) -> Fragile {
        Fragile(runs.next())
    }
    let runs = Runs::new();
    assert_eq!(panic_message(|| _ = load(&runs)), "hook");
    assert!(panic_message(|| _ = load(&runs)).contains("clone"));
    assert_eq!([load(&runs).0, load(&runs).0], [3, 3]);
}
