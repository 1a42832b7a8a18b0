//! Sends what decorators count to the `metrics` crate's recorder.

use std::time::Duration;

use metrics::{Key, Level, Metadata, with_recorder};

use crate::foundation::metrics::{Installed, Label, Recorder};

static METADATA: Metadata<'_> = Metadata::new(module_path!(), Level::INFO, Some(module_path!()));

fn key(name: &'static str, labels: &[Label]) -> Key {
    Key::from_parts(name, labels.iter().map(|&(name, value)| metrics::Label::new(name, value)).collect::<Vec<_>>())
}

impl Recorder for Installed {
    /// The crate can't tell whether a recorder is installed, so its feature counts as a listener.
    const IS_LISTENING: bool = true;
    type Prepared = Option<Key>;

    fn prepare(name: &'static str, function: &'static str) -> Option<Key> {
        Some(key(name, &[("function", function)]))
    }

    fn count_prepared(key: &Option<Key>) {
        if let Some(key) = key {
            with_recorder(|recorder| recorder.register_counter(key, &METADATA)).increment(1);
        }
    }

    fn adjust_prepared(key: &Option<Key>, change: f64) {
        if let Some(key) = key {
            with_recorder(|recorder| recorder.register_gauge(key, &METADATA)).increment(change);
        }
    }

    fn count(name: &'static str, labels: &[Label]) {
        Self::count_prepared(&Some(key(name, labels)));
    }

    fn adjust_gauge(name: &'static str, labels: &[Label], change: f64) {
        Self::adjust_prepared(&Some(key(name, labels)), change);
    }

    fn record_duration(name: &'static str, labels: &[Label], elapsed: Duration) {
        with_recorder(|recorder| recorder.register_histogram(&key(name, labels), &METADATA)).record(elapsed);
    }
}
