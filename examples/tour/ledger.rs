use anyhow::Result;
use bedeck::{Db, atomic, deprecated_error, deprecated_warning, timing};
use sqlx::{Sqlite, SqlitePool};

const SCHEMA: &str = "
    CREATE TABLE accounts (name TEXT PRIMARY KEY, cents INTEGER CHECK (cents >= 0));
    INSERT INTO accounts VALUES ('ada', 1000), ('bob', 0);
";

pub struct Ledger {
    db: Db<Sqlite>,
}

impl Ledger {
    pub async fn open() -> Result<Self> {
        let db = Db::new(SqlitePool::connect("sqlite::memory:").await?);
        sqlx::raw_sql(SCHEMA).execute(&db).await?;
        Ok(Self { db })
    }

    #[timing(level = "info")]
    #[atomic(db = self.db)]
    pub async fn transfer(&self, from: &str, to: &str, cents: i64) -> sqlx::Result<()> {
        self.adjust(to, cents).await?;
        self.adjust(from, -cents).await
    }

    /// Makes the payments that `from` can afford, and counts them.
    #[atomic(db = self.db)]
    pub async fn pay_each(&self, from: &str, payments: &[(&str, i64)]) -> Result<usize> {
        let mut paid = 0;
        for (to, cents) in payments {
            paid += usize::from(self.transfer(from, to, *cents).await.is_ok());
        }
        Ok(paid)
    }

    /// A plain helper: it is inside whatever transaction its caller has.
    async fn adjust(&self, name: &str, cents: i64) -> sqlx::Result<()> {
        sqlx::query("UPDATE accounts SET cents = cents + ? WHERE name = ?")
            .bind(cents)
            .bind(name)
            .execute(&self.db)
            .await?;
        Ok(())
    }

    pub async fn balances(&self) -> Result<Vec<i64>> {
        Ok(sqlx::query_scalar("SELECT cents FROM accounts ORDER BY name").fetch_all(&self.db).await?)
    }

    #[deprecated_error(since = "2.0.0", note = "close each account instead")]
    pub async fn wipe(&self) -> Result<()> {
        sqlx::query("DELETE FROM accounts").execute(&self.db).await?;
        Ok(())
    }
}

#[deprecated_warning(note = "amounts are no longer always dollars")]
pub fn dollars(cents: u32) -> String {
    format!("${}.{:02}", cents / 100, cents % 100)
}
