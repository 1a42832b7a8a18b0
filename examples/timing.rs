//! Logs every call of one function, and only the slow calls of another.

use std::time::Duration;

#[bedeck::timing(level = "info")]
fn parse(text: &str) -> Result<u32, std::num::ParseIntError> {
    text.parse()
}

#[bedeck::timing(slow = "10ms")]
fn nap(milliseconds: u64) {
    std::thread::sleep(Duration::from_millis(milliseconds));
}

fn main() {
    tracing_subscriber::fmt().init();
    assert!(parse("12").is_ok() && parse("twelve").is_err());
    nap(0);
    nap(20);
}
