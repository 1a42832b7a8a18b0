//! What `tonic-prost-build` would generate from this, written out so that building needs no `protoc`:
//!
//! ```proto
//! package shop;
//! service Directory { rpc Register(User) returns (User); }
//! message User { uint64 id = 1; string email = 2; Role role = 3; }
//! enum Role { UNSPECIFIED = 0; MEMBER = 1; ADMIN = 2; }
//! ```

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use bedeck::grpc::ClientService;
use futures_util::future::BoxFuture;
use tonic::body::Body;
use tonic::transport::Channel;
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;

#[derive(Clone, PartialEq, prost::Message)]
pub struct User {
    #[prost(uint64, tag = "1")]
    pub id: u64,
    #[prost(string, tag = "2")]
    pub email: String,
    #[prost(enumeration = "Role", tag = "3")]
    pub role: i32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, prost::Enumeration)]
#[repr(i32)]
pub enum Role {
    Unspecified = 0,
    Member = 1,
    Admin = 2,
}

#[tonic::async_trait]
pub trait Directory: Send + Sync + 'static {
    async fn register(&self, request: Request<User>) -> Result<Response<User>, Status>;
}

#[derive(Clone)]
pub struct DirectoryServer(pub Arc<dyn Directory>);

impl tonic::server::NamedService for DirectoryServer {
    const NAME: &str = "shop.Directory";
}

impl tower::Service<http::Request<Body>> for DirectoryServer {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let directory = Arc::clone(&self.0);
        let method = tower::service_fn(move |request| {
            let directory = Arc::clone(&directory);
            async move { directory.register(request).await }
        });
        Box::pin(async { Ok(tonic::server::Grpc::new(ProstCodec::default()).unary(method, request).await) })
    }
}

#[derive(Clone)]
pub struct DirectoryClient<Transport = ClientService<Channel>>(pub Transport);

impl<Transport> DirectoryClient<Transport>
where
    Transport: tonic::client::GrpcService<Body, ResponseBody = Body> + Clone,
{
    pub async fn register(&self, request: impl tonic::IntoRequest<User>) -> Result<Response<User>, Status> {
        let mut grpc = tonic::client::Grpc::new(self.0.clone());
        grpc.ready().await.map_err(|error| Status::from_error(error.into()))?;
        let path = http::uri::PathAndQuery::from_static("/shop.Directory/Register");
        grpc.unary(request.into_request(), path, ProstCodec::default()).await
    }
}
