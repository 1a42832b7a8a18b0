//! The three ways to end on time: async, on a worker thread, and cooperative.

use std::time::Duration;

use bedeck::{Error, timeout};

#[timeout("20ms")]
async fn fetch() -> Result<(), Error> {
    tokio::time::sleep(Duration::from_secs(60)).await;
    Ok(())
}

#[timeout("20ms")]
fn read() -> Result<(), Error> {
    std::thread::sleep(Duration::from_secs(60));
    Ok(())
}

#[timeout("20ms", cooperative)]
fn search(steps: &mut u64) -> Result<(), Error> {
    loop {
        bedeck::deadline::check()?;
        *steps += 1;
    }
}

#[tokio::main]
async fn main() {
    for result in [fetch().await, read(), search(&mut 0)] {
        assert!(matches!(result, Err(Error::Timeout { .. })));
        println!("{}", result.unwrap_err());
    }
}
