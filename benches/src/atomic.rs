//! One insert in a transaction, against the driver's own begin and commit. SQLite is in memory and
//! PostgreSQL doesn't sync, so that no disk hides the difference.

use std::cell::RefCell;
use std::sync::Barrier;
use std::time::Duration;

use anyhow::{Context, Result};
use bedeck::{Db, atomic};
use sqlx::pool::PoolOptions;

use crate::measure::{Bar, Bench, Runner, awaited, calls, runtime};

const BAR: Bar = Bar::TimesAsSlow(1.1);
const CREATE: &str = "CREATE TEMPORARY TABLE numbers (n BIGINT)";
const INSERT: &str = "INSERT INTO numbers VALUES (1)";
/// SQLite slows down as its table grows, which would favour whoever ran first.
const REPLACE: &str = "INSERT OR REPLACE INTO numbers (rowid, n) VALUES (1, 1)";

#[atomic]
fn on_rusqlite(db: &rusqlite::Connection) -> Result<usize> {
    Ok(db.prepare_cached(REPLACE)?.execute([])?)
}

fn on_rusqlite_by_hand(db: &rusqlite::Connection) -> Result<usize> {
    let transaction = rusqlite::Transaction::new_unchecked(db, rusqlite::TransactionBehavior::Immediate)?;
    let inserted = transaction.prepare_cached(REPLACE)?.execute([])?;
    transaction.commit()?;
    Ok(inserted)
}

#[atomic(begin = rusqlite::Transaction::new_unchecked(db, rusqlite::TransactionBehavior::Immediate), bind = tx)]
fn begun_on_rusqlite(db: &rusqlite::Connection) -> Result<usize> {
    Ok(tx.prepare_cached(REPLACE)?.execute([])?)
}

fn in_memory() -> Result<rusqlite::Connection> {
    let connection = rusqlite::Connection::open_in_memory()?;
    connection.execute(CREATE, [])?;
    Ok(connection)
}

/// Two threads make `count` calls each on a database of their own, so they share only what bedeck and SQLite do.
fn on_two_connections(call: fn(&rusqlite::Connection) -> Result<usize>) -> Result<Runner<'static>> {
    let mut connections = [in_memory()?, in_memory()?];
    Ok(Box::new(move |count| {
        let together = &Barrier::new(2);
        std::thread::scope(|scope| {
            let threads = connections.each_mut().map(|connection| {
                scope.spawn(move || {
                    together.wait();
                    calls(|_| call(connection).unwrap())(count)
                })
            });
            threads.map(|thread| thread.join().unwrap()).iter().sum::<Duration>() / 2
        })
    }))
}

#[atomic]
fn on_postgres(db: &mut postgres::Client, insert: &postgres::Statement) -> Result<u64> {
    Ok(db.execute(insert, &[])?)
}

fn on_postgres_by_hand(db: &mut postgres::Client, insert: &postgres::Statement) -> Result<u64> {
    let mut transaction = db.transaction()?;
    let inserted = transaction.execute(insert, &[])?;
    transaction.commit()?;
    Ok(inserted)
}

macro_rules! on_sqlx {
    ($bench:ident, $name:literal, $database:ty, $url:expr, $insert:ident) => {{
        #[atomic]
        async fn ours(db: &Db<$database>) -> Result<u64> {
            Ok(sqlx::query($insert).execute(db).await?.rows_affected())
        }
        #[atomic(begin = db.pool().begin(), bind = tx)]
        async fn begun(db: &Db<$database>) -> Result<u64> {
            Ok(sqlx::query($insert).execute(&mut *tx).await?.rows_affected())
        }
        async fn by_hand(db: &Db<$database>) -> Result<u64> {
            let mut transaction = db.pool().begin().await?;
            let inserted = sqlx::query($insert).execute(&mut *transaction).await?.rows_affected();
            transaction.commit().await?;
            Ok(inserted)
        }
        let runtime = runtime();
        let db = Db::new(runtime.block_on(PoolOptions::<$database>::new().max_connections(1).connect($url))?);
        runtime.block_on(sqlx::query(CREATE).execute(&db))?;
        let by_hand = || vec![("by hand", awaited(&runtime, async |_| by_hand(&db).await.unwrap()))];
        let ours = awaited(&runtime, async |_| ours(&db).await.unwrap());
        $bench.compare(concat!("atomic, ", $name), BAR, ours, by_hand(), vec![]);
        let begun = awaited(&runtime, async |_| begun(&db).await.unwrap());
        $bench.compare(concat!("atomic with begin, ", $name), BAR, begun, by_hand(), vec![]);
    }};
}

pub fn measure(bench: &mut Bench) -> Result<()> {
    let sqlite = in_memory()?;
    let by_hand = || vec![("by hand", calls(|_| on_rusqlite_by_hand(&sqlite).unwrap()))];
    bench.compare("atomic, rusqlite", BAR, calls(|_| on_rusqlite(&sqlite).unwrap()), by_hand(), vec![]);
    bench.compare(
        "atomic with begin, rusqlite",
        BAR,
        calls(|_| begun_on_rusqlite(&sqlite).unwrap()),
        by_hand(),
        vec![],
    );
    let by_hand = vec![("by hand", on_two_connections(on_rusqlite_by_hand)?)];
    bench.compare("atomic, rusqlite, two threads", BAR, on_two_connections(on_rusqlite)?, by_hand, vec![]);
    on_sqlx!(bench, "sqlx SQLite", sqlx::Sqlite, "sqlite::memory:", REPLACE);

    let url = std::env::var("BEDECK_POSTGRES_URL").context("set BEDECK_POSTGRES_URL, or use run.sh")?;
    let mut client = postgres::Client::connect(&url, postgres::NoTls)?;
    client.batch_execute(CREATE)?;
    let (insert, client) = (client.prepare(INSERT)?, RefCell::new(client));
    let by_hand = calls(|_| on_postgres_by_hand(&mut client.borrow_mut(), &insert).unwrap());
    let ours = calls(|_| on_postgres(&mut client.borrow_mut(), &insert).unwrap());
    bench.compare("atomic, postgres", BAR, ours, vec![("by hand", by_hand)], vec![]);
    on_sqlx!(bench, "sqlx PostgreSQL", sqlx::Postgres, &url, INSERT);
    Ok(())
}
