//! Asks sentinels which server is the primary.
//!
//! The redis crate's `Sentinel` believes the first in its list, waits a second for one that is
//! frozen, and connects to the primary at each question. We ask every second, so we ask them all at
//! once over connections that stay open, and believe the newest answer.

use std::collections::HashMap;
use std::sync::Mutex;

use futures_util::future::join_all;
use redis::{ConnectionInfo, RedisConnectionInfo};

use super::nodes::Nodes;
use super::outage::Cause;
use super::{Outage, url};
use crate::foundation::sync::Unpoisoned;

pub(super) struct Sentinels {
    /// Their user, password and database are the primary's.
    pub(super) given: Vec<ConnectionInfo>,
    service: String,
    nodes: Nodes,
    /// It stands while no sentinel answers, or only one that missed a failover.
    newest: Mutex<Option<Answer>>,
}

#[derive(Clone)]
struct Answer {
    /// It grows with each failover.
    epoch: u64,
    primary: ConnectionInfo,
}

impl Sentinels {
    pub(super) fn new(given: Vec<ConnectionInfo>, service: &str) -> Self {
        Self { given, service: service.to_owned(), nodes: Nodes::default(), newest: Mutex::default() }
    }

    pub(super) async fn primary(&self) -> Result<ConnectionInfo, Outage> {
        let answers = join_all(self.given.iter().map(|sentinel| self.ask(sentinel))).await;
        let mut newest = self.newest.lock().unpoisoned();
        // Sentinels that were set up anew count from zero again, so when all answer, the past doesn't count.
        let remembered = newest.take().filter(|_| answers.iter().any(Result::is_err));
        *newest = remembered.into_iter().chain(answers.iter().flatten().cloned()).max_by_key(|answer| answer.epoch);
        newest.as_ref().map(|answer| answer.primary.clone()).ok_or_else(|| {
            let reason = answers.into_iter().find_map(Result::err).map(|outage| outage.to_string()).unwrap_or_default();
            Outage::new(format!("no sentinel named the primary of {:?}: {reason}", self.service))
        })
    }

    /// Sentinels have the primary's password or none. They have no databases.
    async fn ask(&self, given: &ConnectionInfo) -> Result<Answer, Outage> {
        let with = |settings| given.clone().set_redis_settings(settings);
        let named = match self.ask_as(&with(RedisConnectionInfo::default())).await {
            Err(Outage { cause: Cause::Anonymous, .. }) => {
                self.ask_as(&with(given.redis_settings().clone().set_db(0))).await
            }
            named => named,
        };
        named.map(|(epoch, (host, port))| Answer { epoch, primary: url::sibling(&self.given[0], host, port) })
    }

    /// The epoch comes first, so that the address is no older than it. During a failover only the
    /// second command gives the new address.
    async fn ask_as(&self, sentinel: &ConnectionInfo) -> Result<(u64, (String, u16)), Outage> {
        let about = |subject| redis::cmd("SENTINEL").arg(subject).arg(&self.service).clone();
        let state: HashMap<String, String> = self.nodes.ask(sentinel, &about("MASTER")).await?;
        let epoch = state.get("config-epoch").and_then(|epoch| epoch.parse().ok()).unwrap_or(0);
        Ok((epoch, self.nodes.ask(sentinel, &about("GET-MASTER-ADDR-BY-NAME")).await?))
    }
}
