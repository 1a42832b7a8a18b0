use std::fmt::Debug;
use std::ops::DerefMut;

use bedeck::db::{Backend, Driver, starrocks};
use bedeck::{Db, Error, atomic};
use sqlx::mysql::MySqlConnectOptions;
use sqlx::{Executor, MySql, Pool, Postgres, Sqlite};

implements!(&rusqlite::Connection: Driver<Error = rusqlite::Error>);
implements!(&mut postgres::Client: Driver<Error = postgres::Error>);
implements!(&mut mysql::Conn: Driver<Error = mysql::Error>);
implements!(&mut mysql::PooledConn: Driver<Error = mysql::Error>);
implements!(&mut starrocks::Conn: Driver<Error = mysql::Error>);
implements!(starrocks::Conn: Debug + Send + DerefMut<Target = mysql::Conn>);
implements!(rusqlite::Error: From<Error>);
implements!(mysql::Error: From<Error>);
implements!(sqlx::Error: From<Error>);
implements!(Sqlite: Backend);
implements!(Postgres: Backend);
implements!(MySql: Backend);

const _: fn(mysql::Conn) -> Result<starrocks::Conn, Error> = starrocks::Conn::new;
const _: fn(MySqlConnectOptions) -> MySqlConnectOptions = starrocks::connect_options;

fn starrocks(pool: Pool<MySql>) -> impl Future<Output = Result<Db<MySql>, Error>> + Send {
    starrocks::db(pool)
}

fn handle<D: Backend>(pool: Pool<D>) -> impl Clone + Debug + Send + Sync + Unpin {
    let db: Db<D> = Db::new(pool);
    let _: &Pool<D> = db.pool();
    db
}

fn any_database<D: sqlx::Database>(db: Db<D>) -> impl Clone + Debug {
    db
}

fn executor<D: Backend>(db: &Db<D>) -> impl Executor<'_, Database = D> {
    db
}

#[atomic]
fn on_rusqlite(db: &rusqlite::Connection) -> rusqlite::Result<usize> {
    db.execute("", [])
}

#[atomic]
fn on_postgres(db: &mut postgres::Client) -> Result<u64, Box<dyn std::error::Error>> {
    Ok(db.execute("", &[])?)
}

#[atomic]
fn on_mysql(db: &mut mysql::Conn) -> mysql::Result<u32> {
    Ok(db.connection_id())
}

#[atomic]
fn on_starrocks(db: &mut starrocks::Conn) -> mysql::Result<u32> {
    Ok(db.connection_id())
}

#[atomic(isolation = "serializable", read_only, durable)]
async fn on_sqlx<D: Backend>(db: &Db<D>) -> sqlx::Result<()> {
    db.execute("").await.map(drop)
}

#[atomic(db = db)]
async fn behind_a_pointer(db: std::sync::Arc<Db<Sqlite>>) -> sqlx::Result<()> {
    on_sqlx(&db).await
}

fn futures_are_send(db: Db<Sqlite>) -> impl Send {
    behind_a_pointer(db.into())
}
