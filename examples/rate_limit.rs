//! A limit for each user, and a client whose methods share one quota and keep to an even pace.

use std::time::{Duration, Instant};

use bedeck::{Error, RateLimit, rate_limit};

#[rate_limit(calls = 2, per = "1m", key = user)]
fn send(user: &str) -> Result<(), Error> {
    println!("sent for {user}");
    Ok(())
}

struct Client {
    quota: RateLimit,
}

#[rate_limit(using = self.quota, wait)]
impl Client {
    fn read(&self) -> Result<&'static str, Error> {
        Ok("read")
    }

    fn write(&self) -> Result<&'static str, Error> {
        Ok("wrote")
    }
}

fn main() -> Result<(), Error> {
    for user in ["ada", "ada", "bob", "ada"] {
        send(user).unwrap_or_else(|error| println!("{user}: {error}"));
    }

    // Two calls go at once, and then one every 50 ms.
    let client = Client { quota: RateLimit::builder(20, Duration::from_secs(1)).burst(2).build() };
    let start = Instant::now();
    for call in [Client::read, Client::write].repeat(3) {
        println!("{} after {} ms", call(&client)?, start.elapsed().as_millis());
    }
    assert!(start.elapsed() >= Duration::from_millis(199));
    Ok(())
}
