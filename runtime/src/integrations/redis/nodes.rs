//! One connection to each server that we talk to directly, made when it is first needed.

use std::collections::HashMap;
use std::sync::Mutex;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, Cmd, ConnectionInfo, FromRedisValue};

use super::outage::Cause;
use super::{Outage, TIMEOUT, pending};
use crate::foundation::sync::Unpoisoned;

#[derive(Default)]
pub(super) struct Nodes(Mutex<HashMap<String, MultiplexedConnection>>);

impl Nodes {
    pub(super) async fn connection(&self, node: &ConnectionInfo) -> Result<MultiplexedConnection, Outage> {
        let address = node.addr().to_string();
        if let Some(connection) = self.0.lock().unpoisoned().get(&address) {
            return Ok(connection.clone());
        }
        let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let attempt = async { client(node)?.get_multiplexed_async_connection_with_config(&config).await };
        let connection = Outage::connecting(TIMEOUT, attempt).await?;
        Ok(self.0.lock().unpoisoned().entry(address).or_insert(connection).clone())
    }

    /// Runs a command that may safely run twice.
    pub(super) async fn ask<T: FromRedisValue>(&self, node: &ConnectionInfo, command: &Cmd) -> Result<T, Outage> {
        match self.ask_once(node, command).await {
            Err(Outage { cause: Cause::Closed, .. }) => self.ask_once(node, command).await,
            answer => answer,
        }
    }

    async fn ask_once<T: FromRedisValue>(&self, node: &ConnectionInfo, command: &Cmd) -> Result<T, Outage> {
        let mut connection = self.connection(node).await?;
        let answer = Outage::answering(TIMEOUT, command.query_async(&mut connection)).await;
        if answer.as_ref().is_err_and(|outage| !outage.is_refusal()) {
            // The next connection looks the name up again, and may reach another server.
            self.0.lock().unpoisoned().remove(&node.addr().to_string());
        }
        pending::parse(answer?)
    }

    /// Closes the connections to all other servers.
    pub(super) fn keep_only<'a>(&self, nodes: impl Iterator<Item = &'a ConnectionInfo>) {
        let wanted: Vec<String> = nodes.map(|node| node.addr().to_string()).collect();
        self.0.lock().unpoisoned().retain(|address, _| wanted.contains(address));
    }
}

pub(super) fn client(node: &ConnectionInfo) -> redis::RedisResult<Client> {
    // rustls panics without a provider if the program has two of them built in. This comes as late
    // as it can, so that a provider that the program installs is the one in use.
    #[cfg(feature = "redis-tls")]
    if matches!(node.addr(), redis::ConnectionAddr::TcpTls { .. })
        && rustls::crypto::CryptoProvider::get_default().is_none()
    {
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange; a program that wants it installs a provider"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
    }
    Client::open(node.clone())
}
