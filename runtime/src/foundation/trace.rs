use tracing::{Dispatch, Span, dispatcher};

/// The caller's place in its traces, for a worker thread.
pub(crate) struct Inherited {
    subscriber: Dispatch,
    span: Span,
    #[cfg(feature = "opentelemetry")]
    context: opentelemetry::Context,
    #[cfg(feature = "sentry")]
    hub: sentry_core::Hub,
    #[cfg(feature = "tonic")]
    incoming: Option<std::sync::Arc<crate::integrations::tonic::w3c::TraceContext>>,
}

impl Inherited {
    pub(crate) fn capture() -> Self {
        Self {
            subscriber: dispatcher::get_default(Dispatch::clone),
            span: Span::current(),
            #[cfg(feature = "opentelemetry")]
            context: opentelemetry::Context::current(),
            #[cfg(feature = "sentry")]
            hub: sentry_core::Hub::new_from_top(sentry_core::Hub::current()),
            #[cfg(feature = "tonic")]
            incoming: crate::integrations::tonic::w3c::serving(),
        }
    }

    pub(crate) fn run<R>(self, body: impl FnOnce() -> R) -> R {
        #[cfg(feature = "opentelemetry")]
        let _context = self.context.attach();
        #[cfg(feature = "sentry")]
        let _hub = sentry_core::HubSwitchGuard::new(self.hub.into());
        #[cfg(feature = "tonic")]
        let body = || crate::integrations::tonic::w3c::serve(self.incoming, body);
        dispatcher::with_default(&self.subscriber, || {
            let _entered = self.span.entered();
            body()
        })
    }
}
