//! Handles, statistics and the registry.

use bedeck::testing::Sandbox;
use bedeck::{cache, ttl_cache};

use crate::support::secs;

#[ttl_cache(max_size = 2, handle = pairs)]
fn pair(id: u32, name: &str, note: Option<&str>) -> String {
    format!("{id}{name}{note:?}")
}

#[test]
fn invalidate_takes_the_key_as_the_function_does() {
    let (_sandbox, handle) = (Sandbox::enter(), pairs());
    handle.invalidate((0, "before the first call", None));
    pair(1, "a", None);
    pair(1, "a", Some("n"));
    for note in ["x", "n"] {
        let short_lived = note.to_lowercase();
        handle.invalidate((1, &String::from("a"), Some(&short_lived)));
    }
    assert_eq!(handle.stats().len, 1);
    handle.clear();
    assert_eq!(handle.stats().len, 0);
}

#[test]
fn statistics_count_what_happened() {
    let sandbox = Sandbox::enter();
    [1, 1, 2, 3, 3, 3].into_iter().for_each(|id| drop(pair(id, "", None)));
    let stats = pairs().stats();
    assert_eq!((stats.hits, stats.misses, stats.evictions, stats.len), (3, 3, 1, 2));
    sandbox.advance(secs(300));
    assert_eq!((pairs().stats().evictions, pairs().stats().len), (1, 0));
}

#[test]
fn key_type_may_be_a_reference() {
    #[ttl_cache(key = name.trim(), key_type = &str, handle = lengths)]
    fn length(name: &str) -> usize {
        name.len()
    }
    assert_eq!([length(" a "), length("a")], [3, 3]);
    lengths().invalidate("a");
    assert_eq!(length("a"), 1);
}

struct Repository<T>(u8, std::marker::PhantomData<T>);

impl<T> Repository<T> {
    #[ttl_cache(key = (self.0, name), key_type = (u8, String), handle = users)]
    async fn user(&self, name: &str) -> usize {
        name.len()
    }

    #[ttl_cache(handle = sizes, skip(_log))]
    fn size<'a, U: 'a, const N: usize>(_key: &'a str, _log: impl Fn()) -> usize {
        size_of::<U>() * N
    }
}

#[tokio::test]
async fn a_handle_reaches_only_its_own_instantiation() {
    type Callback = fn(u8) -> Vec<u8>;
    let _sandbox = Sandbox::enter();
    Repository::<u8>(1, Default::default()).user("a").await;
    Repository::<Callback>(1, Default::default()).user("a").await;
    Repository::<Callback>::users().invalidate((1, "a".into()));
    assert_eq!([Repository::<u8>::users().stats().len, Repository::<Callback>::users().stats().len], [1, 0]);

    Repository::<u8>::size::<u16, 1>("k", || ());
    Repository::<u8>::size::<u16, 2>("k", || ());
    Repository::<u8>::sizes::<u16, 1>().invalidate("k");
    assert_eq!(
        [Repository::<u8>::sizes::<u16, 1>().stats().len, Repository::<u8>::sizes::<u16, 2>().stats().len],
        [0, 1]
    );
}

#[tokio::test]
async fn the_registry_reaches_every_cache_by_name() {
    trait Source {
        fn read(&self) -> u8;
    }
    impl Source for u8 {
        #[ttl_cache(name = "source")]
        fn read(&self) -> u8 {
            *self
        }
    }
    let _sandbox = Sandbox::enter();
    pair(1, "", None);
    Repository::<u8>(1, Default::default()).user("a").await;
    Repository::<u16>(1, Default::default()).user("a").await;
    assert_eq!([1.read(), 2.read()], [1, 1]);
    let lengths =
        || cache::stats().into_iter().map(|(name, stats)| format!("{name}={}", stats.len)).collect::<Vec<_>>();
    assert_eq!(
        lengths(),
        ["decorators::cache_handles::Repository::user=2", "decorators::cache_handles::pair=1", "source=1"]
    );

    assert!(cache::clear("source") && !cache::clear("no such cache"));
    assert_eq!((2.read(), pairs().stats().len), (2, 1));
    cache::clear_all();
    assert!(cache::stats().values().all(|stats| stats.len == 0));
}

#[test]
fn a_trait_with_a_handle_still_works_as_dyn() {
    trait Doubler {
        #[ttl_cache(handle = doubles)]
        fn double(&self, number: u8) -> u8 {
            number * 2
        }
    }
    impl Doubler for () {}
    let doubler: &dyn Doubler = &();
    assert_eq!((doubler.double(2), <()>::doubles().stats().len), (4, 1));
}
