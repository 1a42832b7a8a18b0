//! Ten downloads arrive at once. Two run, five wait in line, and the rest are turned away.

use std::time::Duration;

use bedeck::{Error, concurrency_limit};

#[concurrency_limit(2, queue = 5)]
async fn download(file: u32) -> Result<(), Error> {
    println!("downloading {file}");
    tokio::time::sleep(Duration::from_millis(20)).await;
    Ok(())
}

#[tokio::main]
async fn main() {
    let results = futures_util::future::join_all((0..10).map(download)).await;
    let refusals: Vec<_> = results.into_iter().filter_map(Result::err).collect();
    refusals.iter().for_each(|error| println!("{error}"));
    assert_eq!(refusals.len(), 3);
}
