//! An axum service whose instances share a rate limit through Redis. Start two, and call either:
//!
//! ```sh
//! cargo run --example http -- redis://127.0.0.1/ 3000
//! curl -i 'http://127.0.0.1:3000/search?team=a&index=docs&q=rust'
//! ```

mod service;

use std::net::SocketAddr;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let [_, redis_url, port] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: http <Redis URL> <port>");
    };
    let router = service::router(bedeck::Redis::open(redis_url)?);
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port.parse()?)).await?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await?)
}
