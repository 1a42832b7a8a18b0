use std::sync::Arc;

use bedeck::grpc::{ClientLayer, ServerLayer};
use bedeck::{capture_transaction, deadline, timeout};
use opentelemetry::trace::{SpanId, SpanKind};
use sentry::protocol::SpanStatus;
use tonic::transport::{Channel, Server, server::TcpIncoming};
use tonic::{Code, Request, Response, Status};
use tower::Layer;

use crate::sdks::{Sdks, attribute, is_child, trace_of};
use crate::support::secs;

#[path = "../../examples/integrations/grpc/pb.rs"]
mod pb;

use pb::{DirectoryClient, User};

const METHOD: &str = "shop.Directory/Register";
const TRACEPARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

/// Answers with the `traceparent` that it got and the milliseconds left, or relays to the next.
struct Echo(Option<DirectoryClient>);

#[tonic::async_trait]
impl pb::Directory for Echo {
    #[capture_transaction]
    async fn register(&self, request: Request<User>) -> Result<Response<User>, Status> {
        match (request.get_ref().email.as_str(), &self.0) {
            ("missing", _) => return Err(Status::not_found("")),
            ("stuck", _) => std::future::pending().await,
            (_, Some(next)) => return next.register(request.into_inner()).await,
            (_, None) => {}
        }
        let email = request
            .metadata()
            .get("traceparent")
            .and_then(|header| header.to_str().ok())
            .unwrap_or_default()
            .to_owned();
        Ok(Response::new(User { id: deadline::remaining().map_or(0, |left| left.as_millis() as u64), email, role: 0 }))
    }
}

async fn serve(echo: Echo) -> Channel {
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let endpoint = Channel::from_shared(format!("http://{}", incoming.local_addr().unwrap())).unwrap();
    tokio::spawn(
        Server::builder()
            .layer(ServerLayer::new())
            .add_service(pb::DirectoryServer(Arc::new(echo)))
            .serve_with_incoming(incoming),
    );
    endpoint.connect().await.unwrap()
}

async fn layered(echo: Echo) -> DirectoryClient {
    DirectoryClient(ClientLayer::new().layer(serve(echo).await))
}

fn request(email: &str, headers: &[(&'static str, &str)]) -> Request<User> {
    let mut request = Request::new(User { email: email.into(), ..User::default() });
    for (name, value) in headers {
        request.metadata_mut().insert(*name, value.parse().unwrap());
    }
    request
}

#[capture_transaction]
#[timeout("1m")]
async fn call(client: &DirectoryClient, request: Request<User>) -> Result<User, Status> {
    client.register(request).await.map(Response::into_inner)
}

#[tokio::test]
async fn both_sides_share_one_trace_in_both_sdks() {
    let (sdks, client) = (Sdks::start(), layered(Echo(None)).await);
    call(&client, request("", &[])).await.unwrap();
    let (caller, server, method) = (sdks.span("call").await, sdks.span(METHOD).await, sdks.span("register").await);
    assert!(is_child(&server, &caller) && is_child(&method, &server) && server.span_kind == SpanKind::Server);
    assert_eq!(
        (attribute(&server, "rpc.grpc.status_code").unwrap().as_str(), server.status),
        ("0", opentelemetry::trace::Status::Ok)
    );

    let transactions = sdks.transactions();
    let [caller, server, method] = ["call", METHOD, "register"]
        .map(|name| trace_of(transactions.iter().find(|sent| sent.name.as_deref() == Some(name)).unwrap()));
    assert_eq!(
        [server, method].map(|trace| (trace.trace_id, trace.parent_span_id.unwrap())),
        [(caller.trace_id, caller.span_id), (caller.trace_id, server.span_id)]
    );
}

#[tokio::test]
async fn the_status_is_recorded() {
    let (sdks, client) = (Sdks::start(), DirectoryClient(serve(Echo(None)).await));
    assert_eq!(
        client.register(request("missing", &[("traceparent", TRACEPARENT)])).await.unwrap_err().code(),
        Code::NotFound
    );
    let server = sdks.span(METHOD).await;
    assert_eq!(format!("00-{}-{}-01", server.span_context.trace_id(), server.parent_span_id), TRACEPARENT);
    assert_eq!(
        (attribute(&server, "rpc.grpc.status_code").unwrap().as_str(), server.status),
        ("5", opentelemetry::trace::Status::error(""))
    );
    let sent = sdks.transactions().pop().unwrap();
    assert_eq!(
        (trace_of(&sent).trace_id.to_string().as_str(), trace_of(&sent).status),
        (&TRACEPARENT[3..35], Some(SpanStatus::NotFound))
    );
}

#[tokio::test]
async fn a_missing_or_malformed_header_starts_a_new_trace() {
    let (sdks, client) = (Sdks::start(), DirectoryClient(serve(Echo(None)).await));
    let zeros = format!("00-{}{}", "0".repeat(32), &TRACEPARENT[35..]);
    for header in [
        "",
        "junk",
        &zeros,
        &TRACEPARENT.to_uppercase(),
        &TRACEPARENT.replacen("00", "ff", 1),
        &format!("{TRACEPARENT}-more"),
        &TRACEPARENT[..50],
    ] {
        sdks.forget();
        let headers = [("traceparent", header), ("sentry-trace", "junk"), ("grpc-timeout", "soon")];
        assert_eq!(
            client.register(request("", if header.is_empty() { &[] } else { &headers })).await.unwrap().get_ref().id,
            0
        );
        assert_eq!(sdks.span(METHOD).await.parent_span_id, SpanId::INVALID, "{header}");
    }
}

#[tokio::test]
async fn without_an_sdk_the_trace_and_the_deadline_pass_through() {
    let last = layered(Echo(None)).await;
    let first = DirectoryClient(serve(Echo(Some(last))).await);
    let seen = first
        .register(request("", &[("traceparent", TRACEPARENT), ("grpc-timeout", "2M")]))
        .await
        .unwrap()
        .into_inner();
    assert!(seen.email == TRACEPARENT && (60_000..=120_000).contains(&seen.id), "{seen:?}");
}

#[tokio::test]
async fn the_shorter_of_the_deadline_and_the_requests_own_timeout_is_sent() {
    let client = layered(Echo(None)).await;
    for (own, expected) in [(secs(3_600), 30_000..=60_000), (secs(20), 1..=20_000)] {
        let mut request = request("", &[]);
        request.set_timeout(own);
        assert!(expected.contains(&call(&client, request).await.unwrap().id));
    }
}

#[tokio::test(start_paused = true)]
async fn a_method_that_misses_the_deadline_is_cut_off() {
    let client = DirectoryClient(tower::ServiceExt::map_response(
        ServerLayer::new().layer(pb::DirectoryServer(Arc::new(Echo(None)))),
        |response: http::Response<_>| response.map(tonic::body::Body::new),
    ));
    assert_eq!(
        client.register(request("stuck", &[("grpc-timeout", "1H")])).await.unwrap_err().code(),
        Code::DeadlineExceeded
    );
}

#[test]
#[allow(deprecated)]
fn errors_become_the_fitting_status() {
    macro_rules! status {
        ($(#[$attribute:meta])*) => {{
            $(#[$attribute])*
            fn method() -> Result<(), Status> {
                Err(Status::internal("a secret"))
            }
            let _ = method();
            Some(method().unwrap_err()).filter(|status| !status.message().contains("secret")).unwrap().code()
        }};
    }
    assert_eq!(status!(#[timeout("0s")]), Code::DeadlineExceeded);
    assert_eq!(status!(#[bedeck::rate_limit(calls = 1, per = "1h")]), Code::ResourceExhausted);
    assert_eq!(status!(#[bedeck::circuit_breaker(failures = 1)]), Code::Unavailable);
    assert_eq!(status!(#[bedeck::retry(attempts = 1, resource = "a secret")]), Code::Unavailable);
    assert_eq!(status!(#[bedeck::deprecated_error]), Code::Unimplemented);
}
