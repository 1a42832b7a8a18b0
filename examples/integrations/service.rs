//! A service whose singleton owns the database, and whose writes invalidate a cache once they commit.

use bedeck::{Db, atomic, singleton, ttl_cache};
use sqlx::{Result, Sqlite, SqlitePool};

struct Shop {
    db: Db<Sqlite>,
}

#[singleton]
impl Shop {
    async fn new(url: &str) -> Result<Self> {
        let db = Db::new(SqlitePool::connect(url).await?);
        sqlx::raw_sql(
            "CREATE TABLE prices (item TEXT, cents INTEGER CHECK (cents > 0)); INSERT INTO prices VALUES ('tea', 300)",
        )
        .execute(&db)
        .await?;
        Ok(Self { db })
    }

    #[ttl_cache(ttl = "1h", handle = prices)]
    async fn price(&self, item: &str) -> Result<i64> {
        sqlx::query_scalar("SELECT cents FROM prices WHERE item = ?").bind(item).fetch_one(&self.db).await
    }

    /// Invalidating any sooner would let a reader put the old price back before the commit.
    #[atomic(db = self.db)]
    async fn reprice(&self, item: &str, cents: i64) -> Result<()> {
        let changed = item.to_owned();
        bedeck::db::on_commit(move || Self::prices().invalidate(&changed));
        sqlx::query("UPDATE prices SET cents = ? WHERE item = ?").bind(cents).bind(item).execute(&self.db).await?;
        Ok(())
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let shop = Shop::instance("sqlite::memory:").await?;
    println!("tea costs {}", shop.price("tea").await?);

    println!("a bad price is refused: {}", shop.reprice("tea", -1).await.unwrap_err());
    assert_eq!((shop.price("tea").await?, Shop::prices().stats().misses), (300, 1));

    shop.reprice("tea", 350).await?;
    println!("after the commit, tea costs {}", shop.price("tea").await?);
    assert_eq!(shop.price("tea").await?, 350);
    Ok(())
}
