//! A peer that is down is left alone for a while, and then tried again.

use std::time::Duration;

#[bedeck::circuit_breaker(failures = 2, cooldown = "500ms")]
fn call(peer_is_up: bool) -> anyhow::Result<&'static str> {
    anyhow::ensure!(peer_is_up, "connection refused");
    Ok("answered")
}

fn main() -> anyhow::Result<()> {
    for _ in 0..3 {
        println!("{}", call(false).unwrap_err());
    }
    assert!(matches!(call(true).unwrap_err().downcast()?, bedeck::Error::CircuitOpen { .. }));
    std::thread::sleep(Duration::from_millis(500));
    println!("after the cooldown: {}", call(true)?);
    Ok(())
}
