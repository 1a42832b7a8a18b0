//! A small payments service that uses the seven core decorators. It needs no server, and checks
//! all that it prints.

mod config;
mod ledger;
mod peer;
mod rates;

use std::time::Instant;

use bedeck::Error;
use config::Config;
use ledger::Ledger;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let logs = Targets::new().with_targets([("bedeck", LevelFilter::INFO), ("tour", LevelFilter::INFO)]);
    tracing_subscriber::registry()
        .with(logs)
        .with(tracing_subscriber::fmt::layer().without_time().with_ansi(false).with_target(false))
        .init();
    println!("Lines that start with INFO or WARN are bedeck's own logs.");

    println!("\n1. #[singleton]: the configuration is built once, and every caller gets the same one.");
    let config = Config::init(peer::start().await?)?;
    assert!(std::ptr::eq(config, Config::instance("127.0.0.1:1".parse()?)));
    println!("   The exchange is at {}.", config.exchange);

    println!("\n2. #[retry]: the exchange answers 503 twice, so the third attempt gets the rate.");
    let rate = rates::fetch("EUR").await?;
    assert_eq!((rate, peer::requests()), (92, 3));
    println!("   100 USD cents buy {rate} EUR cents.");

    println!("\n3. #[timeout]: the exchange never answers about gold, and we don't wait for it.");
    let error = rates::fetch("XAU").await.unwrap_err();
    assert!(matches!(error, rates::RateError::Bedeck(Error::Timeout { .. })));
    println!("   {error}.");

    println!("\n4. #[ttl_cache]: 50 tasks ask for one slow rate at once, and the exchange is asked once.");
    let before = peer::requests();
    let answers = tokio::task::JoinSet::from_iter((0..50).map(|_| rates::cached("JPY"))).join_all().await;
    assert!(answers.iter().all(|rate| matches!(rate, Ok(150))) && peer::requests() == before + 1);
    let start = Instant::now();
    rates::cached("JPY").await?;
    println!("   One more call takes {:.0?}. {:?}", start.elapsed(), rates::cache().stats());

    println!("\n5. #[atomic] and #[timing]: a transfer is all or nothing, and each one is timed.");
    let ledger = Ledger::open()?;
    ledger.transfer("ada", "bob", 300)?;
    let error = ledger.transfer("ada", "bob", 5_000).unwrap_err();
    assert_eq!(ledger.balances()?, [700, 300]);
    println!("   The overdraft failed after Bob was credited, and that was undone: {error}");
    let paid = ledger.pay_each("ada", &[("bob", 500), ("bob", 500), ("bob", 100)])?;
    assert_eq!((paid, ledger.balances()?), (2, vec![100, 900]));
    println!("   Nested calls are savepoints: {paid} of 3 payments in one transaction went through.");

    println!("\n6. #[deprecated_warning]: an old function still works, and its caller is told once.");
    #[allow(deprecated)]
    for _ in 0..3 {
        assert_eq!(ledger::dollars(250), "$2.50");
    }

    println!("\n7. #[deprecated_error]: a retired method never runs.");
    #[allow(deprecated)]
    let error = ledger.wipe().unwrap_err();
    assert_eq!(ledger.balances()?, [100, 900]);
    println!("   {error}.");

    println!("\nEvery check passed. The decorated code is in examples/tour/.");
    Ok(())
}
