//! A limit for each user, and a caller that waits out its window.

use bedeck::{Error, rate_limit, retry};

#[rate_limit(calls = 2, per = "200ms", key = user)]
fn send(user: &str) -> Result<(), Error> {
    println!("sent for {user}");
    Ok(())
}

#[retry(delay_from = |error| match error {
    Error::RateLimited { retry_after, .. } => Some(*retry_after),
    _ => None,
}, on_retry = |error, _, _| println!("{error}"))]
fn send_patiently(user: &str) -> Result<(), Error> {
    send(user)
}

fn main() -> Result<(), Error> {
    ["ada", "ada", "bob", "ada"].into_iter().try_for_each(send_patiently)
}
