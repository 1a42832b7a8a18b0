//! A gRPC client and server on loopback that share a trace and a deadline, with a validated DTO.

mod pb;
#[path = "../tracing/spans.rs"]
mod spans;

use std::sync::Arc;

use bedeck::grpc::{ClientLayer, ServerLayer};
use bedeck::{capture_span, capture_transaction, proto_dto, rate_limit, timeout};
use tonic::transport::{Channel, Server, server::TcpIncoming};
use tonic::{Code, Request, Response, Status};
use tower::Layer;

#[proto_dto(pb::User)]
#[derive(Debug)]
struct User {
    id: u64,
    #[proto_dto(validate = |email| if email.contains('@') { Ok(()) } else { Err("has no @") })]
    email: String,
    role: Role,
}

#[proto_dto(pb::Role, skip(Unspecified))]
#[derive(Debug)]
enum Role {
    Member,
    Admin,
}

struct Directory;

#[tonic::async_trait]
impl pb::Directory for Directory {
    #[capture_span(op = "directory")]
    #[rate_limit(calls = 2, per = "1m")]
    async fn register(&self, request: Request<pb::User>) -> Result<Response<pb::User>, Status> {
        let user = User::try_from(request.into_inner())?;
        let left = bedeck::deadline::remaining().ok_or_else(|| Status::internal("the deadline was lost"))?;
        println!("server: {user:?}, with {left:.1?} left");
        Ok(Response::new(User { id: 7, ..user }.into()))
    }
}

#[capture_transaction(name = "sign up")]
#[timeout("5s")]
async fn sign_up(client: &pb::DirectoryClient, email: &str) -> Result<User, Status> {
    let user = User { id: 0, email: email.into(), role: Role::Member };
    Ok(client.register(pb::User::from(user)).await?.into_inner().try_into()?)
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let spans = spans::Spans::collect();
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?;
    let address = incoming.local_addr()?;
    let server = Server::builder().layer(ServerLayer::new()).add_service(pb::DirectoryServer(Arc::new(Directory)));
    tokio::spawn(server.serve_with_incoming(incoming));
    let channel = Channel::from_shared(format!("http://{address}"))?.connect().await?;
    let client = pb::DirectoryClient(ClientLayer::new().layer(channel));

    println!("client: {:?}", sign_up(&client, "ada@example.com").await?);
    let tree = spans.tree_of(3).await;
    println!("\none trace across both:\n{tree}");
    assert_eq!(tree, "sign up: ok\n  shop.Directory/Register: ok\n    register: ok\n");

    for (email, expected) in [("ada", Code::InvalidArgument), ("bob@example.com", Code::ResourceExhausted)] {
        let refusal = sign_up(&client, email).await.unwrap_err();
        println!("client: {email} gives {:?}, {}", refusal.code(), refusal.message());
        assert_eq!(refusal.code(), expected);
    }
    Ok(())
}
