//! Exports this program's spans to memory through OpenTelemetry, and draws them as a tree.

use std::time::Duration;

use opentelemetry::trace::{SpanId, Status, TracerProvider};
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider, SpanData};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::prelude::*;

pub struct Spans(InMemorySpanExporter);

impl Spans {
    pub fn collect() -> Self {
        let exporter = InMemorySpanExporter::default();
        let tracer = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build().tracer("example");
        tracing_subscriber::registry()
            .with(LevelFilter::INFO)
            .with(tracing_opentelemetry::layer().with_tracer(tracer))
            .init();
        Self(exporter)
    }

    /// Waits for `count` spans to end, and checks that they are all of one trace.
    pub async fn tree_of(&self, count: usize) -> String {
        let finished = || self.0.get_finished_spans().expect("the exporter is open");
        for _ in (0..1_000).take_while(|_| finished().len() < count) {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let mut spans = finished();
        spans.sort_by_key(|span| span.start_time);
        assert!(spans.iter().all(|span| span.span_context.trace_id() == spans[0].span_context.trace_id()));
        draw(&spans, SpanId::INVALID, 0)
    }
}

fn draw(spans: &[SpanData], parent: SpanId, indent: usize) -> String {
    let branch = |span: &SpanData| {
        let status = if span.status == Status::Ok { "ok" } else { "error" };
        format!("{:indent$}{}: {status}\n{}", "", span.name, draw(spans, span.span_context.span_id(), indent + 2))
    };
    spans.iter().filter(|span| span.parent_span_id == parent).map(branch).collect()
}
