//! An import that is one transaction, in which each row may fail by itself.

use bedeck::atomic;
use rusqlite::{Connection, Result};

#[atomic]
fn add(db: &Connection, name: &str) -> Result<()> {
    db.execute("INSERT INTO audit VALUES (?)", [name])?;
    db.execute("INSERT INTO users VALUES (?)", [name])?;
    Ok(())
}

#[atomic]
fn import(db: &Connection, names: &[&str]) -> Result<()> {
    for name in names {
        if let Err(error) = add(db, name) {
            println!("skipped {name}: {error}");
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let db = Connection::open_in_memory()?;
    db.execute_batch("CREATE TABLE users (name UNIQUE); CREATE TABLE audit (name)")?;
    import(&db, &["ada", "bob", "ada"])?;
    let audited: u32 = db.query_row("SELECT count(*) FROM audit", [], |row| row.get(0))?;
    println!("{audited} rows in the audit table: the failed row left none");
    assert_eq!(audited, 2);
    Ok(())
}
