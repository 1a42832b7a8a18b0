//! Attributes on an impl block.

use bedeck::testing::Sandbox;
use bedeck::{retry, timeout, timing, ttl_cache};

use crate::support::logs::Logs;
use crate::support::{AppResult, Runs, secs, timed_out};

struct Client(Runs);

#[timing]
#[retry(attempts = 4)]
impl Client {
    const NEVER: u32 = u32::MAX;

    const fn new() -> Self {
        Self(Runs::new())
    }

    fn inherited(&self) -> AppResult<u32> {
        self.0.fail(Self::NEVER)
    }

    #[retry(attempts = 2)]
    fn replaced(&self) -> AppResult<u32> {
        self.0.fail(Self::NEVER)
    }

    #[bedeck::retry(skip)]
    fn exempt(&self) -> AppResult<u32> {
        self.0.fail(Self::NEVER)
    }

    #[timing(skip)]
    fn optional(&self) -> Option<u32> {
        self.0.fail(Self::NEVER).ok()
    }

    #[timeout("1s")]
    async fn slow(&self) -> AppResult {
        self.0.next();
        std::future::pending().await
    }
}

#[test]
fn methods_inherit_replace_or_skip() {
    let (logs, _sandbox) = (Logs::start(), Sandbox::enter());
    let runs = |call: fn(&Client) -> bool| Some(Client::new()).filter(call).unwrap().0.count();
    assert_eq!(runs(|client| client.inherited().is_err()), 4);
    assert_eq!(runs(|client| client.replaced().is_err()), 2);
    assert_eq!(runs(|client| client.exempt().is_err()), 1);
    assert_eq!(runs(|client| client.optional().is_none()), 1);
    assert_eq!(logs.values("outcome"), ["err"; 3]);
}

#[tokio::test(start_paused = true)]
async fn a_blocks_attributes_are_the_outer_ones() {
    let client = Client::new();
    assert!(timed_out(&client.slow().await));
    assert_eq!(client.0.count(), 4);
}

#[test]
fn a_cache_leaves_alone_what_must_run() {
    #[derive(Default)]
    struct Repository(Runs);

    #[ttl_cache(skip(trace))]
    impl Repository {
        fn find(&self, id: u32, trace: u32) -> AppResult<u32> {
            Ok(id + trace + self.0.next())
        }
        fn count(&self) -> u32 {
            self.0.next()
        }
        fn change(&mut self) -> u32 {
            self.0.next()
        }
        fn notify(&self) {
            self.0.next();
        }
        fn save(&self) -> AppResult<()> {
            self.0.fail(0).map(drop)
        }
        fn flush(&self) -> AppResult {
            self.0.fail(0).map(drop)
        }
    }
    let mut repository = Repository::default();
    for trace in 0..2 {
        assert_eq!((repository.find(0, trace).unwrap(), repository.count()), (1, 2));
        repository.change();
        repository.notify();
        repository.save().and(repository.flush()).unwrap();
    }
    assert_eq!(repository.0.count(), 2 + 2 * 4);
}

#[test]
fn an_option_that_uses_self_passes_over_functions_without_it() {
    struct Sized(u32, Runs);

    #[retry(attempts = self.0, delay = "0s")]
    impl Sized {
        fn open(attempts: u32) -> AppResult<Self> {
            Ok(Self(attempts, Runs::new()))
        }
        fn call(&self) -> AppResult<u32> {
            self.1.fail(4)
        }
    }
    assert_eq!(Sized::open(5).unwrap().call().unwrap(), 5);
}

#[async_trait::async_trait]
trait Service {
    async fn call(&self) -> AppResult<u32>;
}

struct Above(Runs);
struct Below(Runs);

#[retry]
#[async_trait::async_trait]
impl Service for Above {
    async fn call(&self) -> AppResult<u32> {
        self.0.fail(2)
    }
}

#[async_trait::async_trait]
#[retry]
impl Service for Below {
    async fn call(&self) -> AppResult<u32> {
        self.0.fail(2)
    }
}

#[tokio::test]
async fn beside_async_trait_in_either_order() {
    let sandbox = Sandbox::enter();
    assert_eq!([Above(Runs::new()).call().await.unwrap(), Below(Runs::new()).call().await.unwrap()], [3, 3]);
    assert_eq!(sandbox.elapsed(), secs(4));
}

#[test]
fn a_block_never_caches_an_empty_result_under_an_alias() {
    type Fallible<T> = Result<T, ()>;
    type Done = Result<(), ()>;
    struct Journal(Runs);
    #[bedeck::ttl_cache]
    impl Journal {
        fn append(&self, _not_a_key: f64) -> Fallible<()> {
            self.flush()
        }

        fn flush(&self) -> Done {
            self.0.next();
            Ok(())
        }
    }
    let journal = Journal(Runs::new());
    assert_eq!([journal.append(1.0), journal.append(1.0), journal.flush()], [Ok(()); 3]);
    assert_eq!(journal.0.count(), 3);
}
