use std::cell::Cell;
use std::rc::Rc;
use std::sync::Barrier;

use bedeck::testing::Sandbox;
use bedeck::{InitError, singleton};
use futures_util::FutureExt;
use tokio::sync::oneshot::{Receiver, channel};

use crate::support::{Runs, eventually, panic_message, race, started};

#[derive(Debug, PartialEq)]
struct Config(String);

#[singleton]
impl Config {
    fn new(path: impl Into<String>) -> Self {
        Self(path.into())
    }
}

#[test]
fn the_first_call_builds_and_later_arguments_are_ignored() {
    let _sandbox = Sandbox::enter();
    assert_eq!(Config::existing(), None);
    let first = Config::instance("a");
    assert!(
        std::ptr::eq(first, Config::instance(String::from("b"))) && std::ptr::eq(first, Config::existing().unwrap())
    );
    assert_eq!((Config::init("c"), Config::new("d").0.as_str()), (Err(InitError::AlreadyExists), "d"));
}

#[test]
fn racing_threads_build_once() {
    struct Once(u32);
    #[singleton]
    impl Once {
        fn new(builds: &Runs, arrived: &Runs) -> Once {
            eventually("all callers arrive", || arrived.count() == 200);
            Self(builds.next())
        }
    }
    let (builds, arrived) = (Runs::new(), Runs::new());
    let results = race(200, |thread| {
        arrived.next();
        let initialised = thread % 2 == 0 && Once::init(&builds, &arrived).is_ok();
        (Once::instance(&builds, &arrived).0, initialised)
    });
    assert!(results.iter().all(|(value, _)| *value == 1) && results.iter().filter(|(_, won)| *won).count() <= 1);
    assert_eq!(builds.count(), 1);
}

#[test]
fn a_constructor_that_fails_or_panics_leaves_the_slot_empty() {
    #[derive(Debug, PartialEq)]
    struct Port(u16);
    type Parsed<T> = Result<T, std::num::ParseIntError>;
    #[singleton(constructor = parse)]
    impl Port {
        fn parse(text: &str) -> Parsed<Self> {
            assert!(!text.is_empty(), "boom");
            text.parse().map(Self)
        }
    }
    assert!(Port::instance("x").is_err() && matches!(Port::init("x"), Err(InitError::Failed(_))));
    assert_eq!((panic_message(|| drop(Port::instance(""))).as_str(), Port::existing()), ("boom", None));
    assert_eq!((Port::init("80"), Port::instance("x")), (Ok(&Port(80)), Ok(&Port(80))));
}

struct Pool(u32);

#[singleton]
impl Pool {
    async fn new(answer: Receiver<u32>) -> Result<Self, &'static str> {
        answer.await.map(Self).map_err(|_| "refused")
    }
}

#[test]
fn a_waiter_takes_over_from_an_async_constructor_that_fails_or_is_cancelled() {
    let _sandbox = Sandbox::enter();
    let [cancelled, failing, heir, last] = [(); 4].map(|()| {
        let (sender, receiver) = channel();
        (sender, started(Pool::instance(receiver)))
    });
    drop((cancelled, failing.0));
    assert!(failing.1.now_or_never().unwrap().is_err() && Pool::existing().is_none());
    heir.0.send(3).unwrap();
    assert_eq!([heir.1, last.1].map(|call| call.now_or_never().unwrap().unwrap().0), [3, 3]);
}

#[test]
fn a_singleton_outlives_the_runtime_that_first_used_it() {
    let runtime = || tokio::runtime::Builder::new_current_thread().build().unwrap();
    let (first, (_never, unanswered), (sender, answered)) = (runtime(), channel(), channel());
    first.spawn(Pool::instance(unanswered));
    first.block_on(tokio::task::yield_now());
    drop(first);
    sender.send(8).unwrap();
    assert_eq!(runtime().block_on(Pool::instance(answered)).unwrap().0, 8);
    assert_eq!(runtime().block_on(Pool::instance(channel().1)).unwrap().0, 8);
}

#[test]
fn singletons_may_build_each_other_but_not_themselves() {
    struct Service(&'static Config);
    #[singleton]
    impl Service {
        fn new(selfish: bool) -> Self {
            Self(if selfish { Self::instance(false).0 } else { Config::instance("nested") })
        }
    }
    let _sandbox = Sandbox::enter();
    assert!(panic_message(|| _ = Service::instance(true)).contains("Service` asks for its own instance"));
    assert_eq!(Service::instance(false).0.0, "nested");
}

#[test]
fn a_cycle_across_threads_panics_and_does_not_hang() {
    struct Link;
    #[singleton(keyed(id))]
    impl Link {
        fn new(id: usize, both_building: Option<&Barrier>) -> Self {
            if let Some(barrier) = both_building {
                barrier.wait();
                Self::instance(1 - id, None);
            }
            Self
        }
    }
    let both_building = Barrier::new(2);
    let panicked = race(2, |id| std::panic::catch_unwind(|| Link::instance(id, Some(&both_building))).is_err());
    assert_eq!(panicked.into_iter().filter(|panicked| *panicked).count(), 1);
}

#[test]
fn keyed_keeps_one_for_each_key() {
    struct Shard(u32);
    #[singleton(keyed)]
    impl Shard {
        fn new(region: &str, index: u32) -> Self {
            Self(region.len() as u32 + index)
        }
    }
    struct Tenant(String);
    #[singleton(keyed(id))]
    impl Tenant {
        fn new<N: ToString>(id: u32, name: N) -> Self {
            Self(format!("{id}{}", name.to_string()))
        }
    }
    assert!(std::ptr::eq(Shard::instance("eu", 1), Shard::instance(&String::from("eu"), 1)));
    assert_eq!((Shard::instance("eu", 2).0, Shard::existing("eu", 1).unwrap().0), (4, 3));
    assert!(Shard::existing("us", 1).is_none() && Shard::init("us", 1).is_ok() && Shard::init("us", 1).is_err());
    assert_eq!(
        [Tenant::instance(1, "a"), Tenant::instance(1, 'b'), Tenant::instance(2, 3)].map(|tenant| &tenant.0),
        ["1a", "1a", "23"]
    );
    assert!(Tenant::existing(2).is_some() && Tenant::existing(3).is_none());
}

#[singleton(thread_safe = false)]
#[derive(Default)]
struct Scratch(Cell<u32>);

#[test]
fn thread_safe_false_keeps_one_for_each_thread() {
    let here: Rc<Scratch> = Scratch::instance();
    here.0.set(5);
    assert_eq!(race(2, |_| (Scratch::existing().is_none(), Scratch::instance().0.replace(9))), [(true, 0); 2]);
    assert_eq!(Scratch::instance().0.get(), 5);

    let sandbox = Sandbox::enter();
    assert_eq!(Scratch::instance().0.get(), 0);
    sandbox.set_instance(Scratch(Cell::new(7)));
    let preset = Rc::downgrade(&Scratch::instance());
    assert_eq!(preset.upgrade().unwrap().0.get(), 7);
    drop(sandbox);
    assert_eq!((preset.strong_count(), Scratch::instance().0.get()), (0, 5));
}

#[test]
fn each_instantiation_has_its_own_instance() {
    struct Holder<T>(T);
    #[singleton]
    impl<T> Holder<T> {
        const fn new(value: T) -> Self {
            Self(value)
        }
    }
    #[derive(Default)]
    #[singleton]
    struct Empty<T>(T);
    assert_eq!((Holder::instance(1_u8).0, Holder::instance("a").0, Holder::instance(2_u8).0), (1, "a", 1));
    assert!(Holder::<u16>::existing().is_none());
    assert_eq!((Empty::<u8>::instance().0, Empty::<bool>::instance().0), (0, false));
}

#[test]
fn a_decorated_constructor_keeps_its_decorators() {
    struct Link(u32);
    #[singleton]
    #[bedeck::retry(delay = "0s")]
    impl Link {
        fn new(runs: &Runs) -> crate::support::AppResult<Self> {
            runs.fail(2).map(Self)
        }
    }
    assert_eq!(Link::instance(&Runs::new()).unwrap().0, 3);
}

#[test]
fn a_constructor_for_each_cfg() {
    struct Platform(&'static str);
    #[singleton]
    impl Platform {
        #[cfg(not(test))]
        fn new(name: &'static str) -> Self {
            Self(name)
        }

        #[cfg(test)]
        fn new() -> Self {
            Self("test")
        }
    }
    assert_eq!(Platform::instance().0, "test");
}
