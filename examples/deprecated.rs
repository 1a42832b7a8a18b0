//! One function that still works and warns, and one that no longer runs.

#![allow(deprecated, reason = "otherwise rustc warns at each call too")]

#[bedeck::deprecated_warning(since = "1.4.0", note = "use `total`")]
fn sum(prices: &[u32]) -> u32 {
    prices.iter().sum()
}

#[bedeck::deprecated_error(since = "2.0.0", note = "use `pay`")]
fn charge(cents: u32) -> anyhow::Result<u32> {
    Ok(cents)
}

fn main() {
    tracing_subscriber::fmt().init();
    for _ in 0..3 {
        assert_eq!(sum(&[1, 2]), 3);
    }
    println!("{}", charge(100).unwrap_err());
}
