//! 16 workers make 10,000 transfers, with faults at random. No money is made or lost, each `Ok` is
//! in the ledger once, and no other call is there unless its outcome was unknown.

use std::collections::BTreeSet;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use bedeck::db::ErrorKind;
use bedeck::{atomic, retry, timeout};
use futures_util::FutureExt;

use crate::database::{Database, Engine};
use crate::drivers::{async_mysql, async_postgres, async_sqlite, sync_mysql, sync_postgres, sync_sqlite};
use crate::proxy::{self, Control, Fault};
use crate::support::{millis, race};
use crate::{Error, Result};

const WORKERS: usize = 16;
const TRANSFERS: usize = 10_000;
const ACCOUNTS: i64 = 40;

#[derive(Clone, Copy, PartialEq)]
enum Mishap {
    None,
    Error,
    Panic,
    Overrun,
    Disconnect,
}

struct Teller {
    random: fastrand::Rng,
    engine: Engine,
    proxy: Option<Arc<Control>>,
}

struct Transfer {
    debit: String,
    credit: String,
    record: String,
    /// Some are short enough to fall at any point of the transaction.
    limit: std::time::Duration,
}

impl Teller {
    fn transfer(&mut self, id: usize) -> Transfer {
        let (random, cents) = (&mut self.random, 1 + id % 50);
        let mut change =
            |sign| format!("UPDATE items SET n = n {sign} {cents} WHERE id = {}", random.i64(1..=ACCOUNTS));
        let (debit, credit) = (change('-'), change('+'));
        let limit = if random.u32(0..20) == 0 { millis(1) * random.u32(1..30) / 2 } else { millis(10_000) };
        Transfer { debit, credit, record: format!("INSERT INTO ledger VALUES ({id})"), limit }
    }

    fn mishap(&mut self, transfer: &Transfer) -> Mishap {
        match (self.random.u32(0..1_000), &self.proxy) {
            (0..50, _) => return Mishap::Error,
            (50..55, _) => return Mishap::Panic,
            (55..58, Some(_)) => return Mishap::Disconnect,
            (58..64, Some(proxy)) => {
                proxy.at_next_commit(if self.random.bool() { Fault::CutBefore } else { Fault::CutAfter })
            }
            (900.., _) if transfer.limit < millis(100) => return Mishap::Overrun,
            _ => {}
        }
        Mishap::None
    }

    fn disconnect(&self) -> &'static str {
        if self.engine == Engine::Postgres {
            "SELECT pg_terminate_backend(pg_backend_pid())"
        } else {
            "KILL CONNECTION_ID()"
        }
    }
}

macro_rules! transfer {
    ($driver:ident, [$($async:tt)*], [$($await:tt)*], [$($cooperative:tt)*], $handle:ty) => {
        #[timeout(transfer.limit, $($cooperative)*)]
        #[retry(attempts = 5, delay = "1ms", backoff = 2, jitter)]
        #[atomic]
        $($async)* fn make(db: $handle, transfer: &Transfer, teller: &mut Teller) -> Result {
            $driver::run(db, &transfer.debit)$($await)*?;
            match teller.mishap(transfer) {
                Mishap::None => {}
                Mishap::Error => return Err(Error::Refused),
                Mishap::Panic => std::panic::resume_unwind(Box::new("a mishap")),
                Mishap::Overrun => while bedeck::deadline::check().is_ok() {},
                // Swallowed, like the error after it.
                Mishap::Disconnect => drop($driver::run(db, teller.disconnect())$($await)*),
            }
            credit(db, transfer)$($await)*
        }

        #[atomic]
        $($async)* fn credit(db: $handle, transfer: &Transfer) -> Result {
            $driver::run(db, &transfer.credit)$($await)*?;
            $driver::run(db, &transfer.record)$($await)*
        }
    };
}

struct Bank {
    database: Database,
    url: String,
    proxy: Option<Arc<Control>>,
}

type Outcome = (usize, std::thread::Result<Result>);

impl Bank {
    fn open(engine: Engine) -> Self {
        let database = Database::new(engine);
        database.query("CREATE TABLE ledger (id INTEGER)");
        let accounts: Vec<_> = (1..=ACCOUNTS).map(|id| format!("({id}, 1000)")).collect();
        database.query(&format!("INSERT INTO items VALUES {}", accounts.join(",")));
        let (url, proxy) = match engine {
            Engine::Sqlite => (database.url.clone(), None),
            _ => Some(proxy::start(&database.url)).map(|(url, proxy)| (url, Some(proxy))).unwrap(),
        };
        Self { database, url, proxy }
    }

    fn teller(&self, worker: usize) -> (Teller, impl Iterator<Item = usize> + use<>) {
        let teller = Teller {
            random: fastrand::Rng::with_seed(worker as u64),
            engine: self.database.engine,
            proxy: self.proxy.clone(),
        };
        (teller, (worker..TRANSFERS).step_by(WORKERS))
    }

    fn audit(&self, outcomes: Vec<Outcome>) {
        let ids = |wanted: fn(&Result) -> bool| -> BTreeSet<_> {
            outcomes
                .iter()
                .filter(|(_, outcome)| outcome.as_ref().is_ok_and(wanted))
                .map(|(id, _)| *id as i64)
                .collect()
        };
        let made = ids(Result::is_ok);
        let unknown =
            ids(|result| result.as_ref().is_err_and(|error| ErrorKind::of(error) == Some(ErrorKind::CommitUnknown)));
        let ledger = self.database.query("SELECT id FROM ledger");
        let recorded: BTreeSet<_> = ledger.iter().copied().collect();
        println!(
            "{} made, {} unknown, of which {} recorded",
            made.len(),
            unknown.len(),
            recorded.intersection(&unknown).count()
        );

        assert_eq!(self.database.query("SELECT n FROM items").iter().sum::<i64>(), ACCOUNTS * 1_000);
        assert_eq!((outcomes.len(), recorded.len()), (TRANSFERS, ledger.len()), "a transfer was made twice");
        assert_eq!(&recorded - &unknown, made);
        assert!(made.len() > TRANSFERS / 2 && made.len() < TRANSFERS && (self.proxy.is_none() || !unknown.is_empty()));
    }
}

/// Durability is not what is tested, and syncing 10,000 times is slow.
const UNSYNCED: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF";

macro_rules! on_threads {
    ($(#[$ignore:meta])? $driver:ident, $engine:ident, $handle:ty) => {
        #[test]
        $(#[$ignore])?
        #[allow(clippy::unnecessary_mut_passed)]
        fn $driver() {
            transfer!($driver, [], [], [cooperative], $handle);
            let bank = Bank::open(Engine::$engine);
            let connect = || {
                let mut db = $driver::connect(&bank.url);
                while bank.proxy.is_none() && $driver::run(&mut db, UNSYNCED).is_err() {}
                db
            };
            let outcomes = race(WORKERS, |worker| {
                let ((mut teller, ids), mut db) = (bank.teller(worker), connect());
                let attempt = |id| {
                    let transfer = teller.transfer(id);
                    let outcome = std::panic::catch_unwind(AssertUnwindSafe(|| make(&mut db, &transfer, &mut teller)));
                    if !matches!(outcome, Ok(Ok(()))) && $driver::run(&mut db, "SELECT 1").is_err() {
                        db = connect();
                    }
                    (id, outcome)
                };
                ids.map(attempt).collect::<Vec<_>>()
            });
            bank.audit(outcomes.into_iter().flatten().collect());
        }
    };
}

macro_rules! on_tasks {
    ($(#[$ignore:meta])? $driver:ident, $engine:ident, $connections:literal) => {
        #[tokio::test(flavor = "multi_thread", worker_threads = 4)]
        $(#[$ignore])?
        async fn $driver() {
            transfer!($driver, [async], [.await], [], &$driver::Connection);
            let bank = Bank::open(Engine::$engine);
            let db = $driver::connect_many(&bank.url, $connections).await;
            let workers = (0..WORKERS).map(|worker| {
                let ((mut teller, ids), db, is_sqlite) = (bank.teller(worker), db.clone(), bank.proxy.is_none());
                tokio::spawn(async move {
                    let mut outcomes = Vec::new();
                    for id in ids {
                        // A connection that is cancelled as it leaves the pool is replaced by a new one.
                        if is_sqlite {
                            let _ = $driver::run(&db, UNSYNCED).await;
                        }
                        let transfer = teller.transfer(id);
                        outcomes.push((id, AssertUnwindSafe(make(&db, &transfer, &mut teller)).catch_unwind().await));
                    }
                    outcomes
                })
            });
            let outcomes = futures_util::future::try_join_all(workers).await.unwrap();
            db.pool().close().await;
            bank.audit(outcomes.into_iter().flatten().collect());
        }
    };
}

on_threads!(sync_sqlite, Sqlite, &rusqlite::Connection);
on_threads!(
    #[ignore = "needs PostgreSQL"]
    sync_postgres,
    Postgres,
    &mut postgres::Client
);
on_threads!(
    #[ignore = "needs MariaDB or MySQL"]
    sync_mysql,
    MySql,
    &mut mysql::Conn
);
on_tasks!(async_sqlite, Sqlite, 2);
on_tasks!(
    #[ignore = "needs PostgreSQL"]
    async_postgres,
    Postgres,
    8
);
on_tasks!(
    #[ignore = "needs MariaDB or MySQL"]
    async_mysql,
    MySql,
    8
);
