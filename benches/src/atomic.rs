//! One insert in a transaction, against the driver's own begin and commit. SQLite is in memory and
//! PostgreSQL doesn't sync, so that no disk hides the difference.

use std::cell::RefCell;

use anyhow::{Context, Result};
use bedeck::{Db, atomic};
use sqlx::pool::PoolOptions;

use crate::measure::{Bar, Bench, awaited, calls, runtime};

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
        async fn by_hand(db: &Db<$database>) -> Result<u64> {
            let mut transaction = db.pool().begin().await?;
            let inserted = sqlx::query($insert).execute(&mut *transaction).await?.rows_affected();
            transaction.commit().await?;
            Ok(inserted)
        }
        let runtime = runtime();
        let db = Db::new(runtime.block_on(PoolOptions::<$database>::new().max_connections(1).connect($url))?);
        runtime.block_on(sqlx::query(CREATE).execute(&db))?;
        let by_hand = awaited(&runtime, async |_| by_hand(&db).await.unwrap());
        $bench.compare(
            $name,
            BAR,
            awaited(&runtime, async |_| ours(&db).await.unwrap()),
            vec![("by hand", by_hand)],
            vec![],
        );
    }};
}

pub fn measure(bench: &mut Bench) -> Result<()> {
    let sqlite = rusqlite::Connection::open_in_memory()?;
    sqlite.execute(CREATE, [])?;
    let by_hand = calls(|_| on_rusqlite_by_hand(&sqlite).unwrap());
    bench.compare(
        "atomic, rusqlite",
        BAR,
        calls(|_| on_rusqlite(&sqlite).unwrap()),
        vec![("by hand", by_hand)],
        vec![],
    );
    on_sqlx!(bench, "atomic, sqlx SQLite", sqlx::Sqlite, "sqlite::memory:", REPLACE);

    let url = std::env::var("BEDECK_POSTGRES_URL").context("set BEDECK_POSTGRES_URL, or use run.sh")?;
    let mut client = postgres::Client::connect(&url, postgres::NoTls)?;
    client.batch_execute(CREATE)?;
    let (insert, client) = (client.prepare(INSERT)?, RefCell::new(client));
    let by_hand = calls(|_| on_postgres_by_hand(&mut client.borrow_mut(), &insert).unwrap());
    let ours = calls(|_| on_postgres(&mut client.borrow_mut(), &insert).unwrap());
    bench.compare("atomic, postgres", BAR, ours, vec![("by hand", by_hand)], vec![]);
    on_sqlx!(bench, "atomic, sqlx PostgreSQL", sqlx::Postgres, &url, INSERT);
    Ok(())
}
