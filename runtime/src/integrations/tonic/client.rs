use std::task::{Context, Poll};

use tower_layer::Layer;
use tower_service::Service;

use super::timeout;
use crate::integrations::tonic::w3c::Headers;

/// Makes a channel send the current trace as `traceparent`, and the time left on the current
/// deadline as `grpc-timeout` unless the request asks for less.
///
/// The trace is OpenTelemetry's or Sentry's, if that feature is on and there is one. Otherwise it is
/// that of the request being served, or a new one. Put the layer outside any that queues requests,
/// since only the caller's own task knows its trace and deadline.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct ClientLayer;

impl ClientLayer {
    /// The layer. It has no settings.
    #[must_use]
    pub const fn new() -> Self {
        Self
    }
}

impl<S> Layer<S> for ClientLayer {
    type Service = ClientService<S>;

    fn layer(&self, channel: S) -> ClientService<S> {
        ClientService(channel)
    }
}

/// A channel inside a [`ClientLayer`].
#[derive(Debug, Clone)]
pub struct ClientService<S>(S);

impl<S: Service<http::Request<B>>, B> Service<http::Request<B>> for ClientService<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = S::Future;

    fn poll_ready(&mut self, task: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.0.poll_ready(task)
    }

    fn call(&mut self, mut request: http::Request<B>) -> S::Future {
        let headers = request.headers_mut();
        Headers::current().write(headers);
        if let Some(left) = crate::foundation::context::deadline::remaining()
            .filter(|left| timeout::read(headers).is_none_or(|asked| *left < asked))
        {
            timeout::write(headers, left);
        }
        self.0.call(request)
    }
}
