//! A currency exchange on a loopback socket. It starts out overloaded, is always slow, and hangs on gold.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufStream};
use tokio::net::{TcpListener, TcpStream};

static REQUESTS: AtomicU32 = AtomicU32::new(0);

pub fn requests() -> u32 {
    REQUESTS.load(SeqCst)
}

pub async fn start() -> io::Result<SocketAddr> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr();
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(answer(socket));
        }
    });
    address
}

async fn answer(socket: TcpStream) -> io::Result<()> {
    let (mut socket, mut request) = (BufStream::new(socket), String::new());
    socket.read_line(&mut request).await?;
    let response = match (REQUESTS.fetch_add(1, SeqCst), request.trim()) {
        (0 | 1, _) => "503 overloaded",
        (_, "GET /EUR") => "200 92",
        (_, "GET /JPY") => "200 150",
        (_, "GET /XAU") => std::future::pending().await,
        _ => "404 unknown",
    };
    tokio::time::sleep(Duration::from_millis(50)).await;
    socket.write_all(response.as_bytes()).await?;
    socket.shutdown().await
}
