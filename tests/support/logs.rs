//! Collects the events of one test.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{Arc, LazyLock, Mutex};

use tracing::field::{Field, Visit};
use tracing::subscriber::DefaultGuard;
use tracing::{Dispatch, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

#[derive(Debug, Clone)]
pub struct Event {
    pub level: Level,
    pub target: String,
    pub span: Option<&'static str>,
    pub fields: BTreeMap<&'static str, String>,
}

impl Visit for Event {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.fields.insert(field.name(), format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.fields.insert(field.name(), value.to_owned());
    }
}

pub struct Logs {
    events: Arc<Mutex<Vec<Event>>>,
    _guard: DefaultGuard,
}

/// With one subscriber in the process, tracing asks only the current thread's whether a new callsite
/// is wanted, and a test without one would switch it off for all.
pub fn keep_callsites_open() {
    static SPARE: LazyLock<[Dispatch; 2]> =
        LazyLock::new(|| [(); 2].map(|()| Dispatch::new(tracing_subscriber::registry())));
    LazyLock::force(&SPARE);
}

impl Logs {
    pub fn start() -> Self {
        keep_callsites_open();
        let events = Arc::default();
        let subscriber = tracing_subscriber::registry().with(Collect(Arc::clone(&events)));
        Self { events, _guard: tracing::subscriber::set_default(subscriber) }
    }

    pub fn all(&self) -> Vec<Event> {
        self.events.lock().unwrap().clone()
    }

    /// The values of `field`, in the events that have it.
    pub fn values(&self, field: &str) -> Vec<String> {
        self.all().into_iter().filter_map(|mut event| event.fields.remove(field)).collect()
    }

    pub fn says(&self, words: &str) -> bool {
        self.values("message").iter().any(|message| message.contains(words))
    }
}

struct Collect(Arc<Mutex<Vec<Event>>>);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Collect {
    fn on_event(&self, event: &tracing::Event<'_>, context: Context<'_, S>) {
        let (metadata, span) = (event.metadata(), context.event_span(event).map(|span| span.name()));
        let mut collected =
            Event { level: *metadata.level(), target: metadata.target().into(), span, fields: BTreeMap::new() };
        event.record(&mut collected);
        self.0.lock().unwrap().push(collected);
    }
}
