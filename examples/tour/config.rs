use std::net::SocketAddr;

pub struct Config {
    pub exchange: SocketAddr,
}

#[bedeck::singleton]
impl Config {
    fn new(exchange: SocketAddr) -> Self {
        Self { exchange }
    }
}
