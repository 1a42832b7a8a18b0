//! The `grpc-timeout` header: at most eight digits, and a unit.

use std::time::Duration;

use http::{HeaderMap, HeaderValue};

const NAME: &str = "grpc-timeout";
const LARGEST: u32 = 99_999_999;
const UNITS: [(char, Duration); 6] = [
    ('n', Duration::from_nanos(1)),
    ('u', Duration::from_micros(1)),
    ('m', Duration::from_millis(1)),
    ('S', Duration::from_secs(1)),
    ('M', Duration::from_secs(60)),
    ('H', Duration::from_secs(60 * 60)),
];

/// `None` if it is missing or malformed.
pub(super) fn read(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(NAME)?.to_str().ok()?;
    let (digits, unit) = UNITS.iter().find_map(|(letter, unit)| Some((text.strip_suffix(*letter)?, *unit)))?;
    let valid = digits.len() <= 8 && digits.bytes().all(|digit| digit.is_ascii_digit());
    Some(unit * digits.parse().ok().filter(|_| valid)?)
}

/// Rounds down, in the finest unit that fits.
pub(super) fn write(headers: &mut HeaderMap, timeout: Duration) {
    let fitting = |(letter, unit): &(char, Duration)| {
        u32::try_from(timeout.as_nanos() / unit.as_nanos())
            .ok()
            .filter(|count| *count <= LARGEST)
            .map(|count| (count, *letter))
    };
    let (count, letter) = UNITS.iter().find_map(fitting).unwrap_or((LARGEST, 'H'));
    if let Ok(value) = HeaderValue::try_from(format!("{count}{letter}")) {
        headers.insert(NAME, value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_timeout_reads_back_no_longer_and_barely_shorter() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let (timeout, mut headers) = (Duration::from_nanos(random.u64(..) >> random.u32(0..64)), HeaderMap::new());
            write(&mut headers, timeout);
            let read = read(&headers).unwrap();
            assert!(read <= timeout && timeout - read <= timeout / 100_000, "{timeout:?} became {read:?}");
        }
    }
}
