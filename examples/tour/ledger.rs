use anyhow::Result;
use bedeck::{atomic, deprecated_error, deprecated_warning, timing};
use rusqlite::Connection;

const SCHEMA: &str = "
    CREATE TABLE accounts (name TEXT PRIMARY KEY, cents INTEGER CHECK (cents >= 0));
    INSERT INTO accounts VALUES ('ada', 1000), ('bob', 0);
";

pub struct Ledger {
    db: Connection,
}

impl Ledger {
    pub fn open() -> Result<Self> {
        let db = Connection::open_in_memory()?;
        db.execute_batch(SCHEMA)?;
        Ok(Self { db })
    }

    #[timing(level = "info")]
    #[atomic(db = self.db)]
    pub fn transfer(&self, from: &str, to: &str, cents: i64) -> rusqlite::Result<()> {
        self.adjust(to, cents)?;
        self.adjust(from, -cents)
    }

    /// Makes the payments that `from` can afford, and counts them.
    #[atomic(db = self.db)]
    pub fn pay_each(&self, from: &str, payments: &[(&str, i64)]) -> Result<usize> {
        let mut paid = 0;
        for (to, cents) in payments {
            paid += usize::from(self.transfer(from, to, *cents).is_ok());
        }
        Ok(paid)
    }

    /// A plain helper: it is inside whatever transaction its caller has.
    fn adjust(&self, name: &str, cents: i64) -> rusqlite::Result<()> {
        self.db.execute("UPDATE accounts SET cents = cents + ? WHERE name = ?", (cents, name))?;
        Ok(())
    }

    pub fn balances(&self) -> Result<Vec<i64>> {
        let mut query = self.db.prepare("SELECT cents FROM accounts ORDER BY name")?;
        Ok(query.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
    }

    #[deprecated_error(since = "2.0.0", note = "close each account instead")]
    pub fn wipe(&self) -> Result<()> {
        self.db.execute("DELETE FROM accounts", [])?;
        Ok(())
    }
}

#[deprecated_warning(note = "amounts are no longer always dollars")]
pub fn dollars(cents: u32) -> String {
    format!("${}.{:02}", cents / 100, cents % 100)
}
