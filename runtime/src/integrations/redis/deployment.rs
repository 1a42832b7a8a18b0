//! Which servers are the primaries now: the one of a URL, the one that sentinels name, or those of
//! a cluster. Commands and the subscription both start from a [`Survey`], and start again when a
//! later one supersedes it.

use std::ops::RangeInclusive;
use std::sync::Mutex;

use futures_util::future::join_all;
use redis::aio::MultiplexedConnection;
use redis::{Cmd, ConnectionAddr, ConnectionInfo, Value};

use super::nodes::Nodes;
use super::outage::Cause;
use super::{HEARTBEAT, Outage, TIMEOUT, format};
use crate::foundation::sync::Unpoisoned;

pub(super) struct Deployment {
    /// For logs. It holds no password.
    pub(super) name: String,
    pub(super) database: i64,
    kind: Kind,
    nodes: Nodes,
    latest: Mutex<Latest>,
}

/// What the last survey found, whoever made it.
#[derive(Default)]
struct Latest {
    primaries: Vec<ConnectionAddr>,
    /// Grows when the primaries change, or one turns out to be a replica.
    version: u64,
}

pub(super) enum Kind {
    Single(ConnectionInfo),
    #[cfg(feature = "redis-sentinel")]
    Sentinel(super::sentinel::Sentinels),
    #[cfg(feature = "redis-cluster")]
    Cluster(super::cluster::Cluster),
}

pub(super) struct Survey {
    primaries: Vec<Primary>,
    version: u64,
}

pub(super) struct Primary {
    pub(super) node: ConnectionInfo,
    #[cfg_attr(not(feature = "redis-cluster"), allow(dead_code))]
    pub(super) slots: Slots,
    pub(super) fault: Option<Outage>,
}

/// Those that a cluster's primary serves. Any other has none.
pub(super) type Slots = Vec<RangeInclusive<u16>>;

/// What commands go over.
#[derive(Clone)]
pub(super) enum Link {
    Direct(MultiplexedConnection),
    #[cfg(feature = "redis-cluster")]
    Cluster(super::cluster::Link),
}

impl Deployment {
    pub(super) fn new(kind: Kind) -> Self {
        let given = kind.given();
        let name = given.iter().map(|node| node.addr().to_string()).collect::<Vec<_>>().join(", ");
        let database = given.first().map_or(0, |node| node.redis_settings().db());
        Self { name, database, kind, nodes: Nodes::default(), latest: Mutex::default() }
    }

    pub(super) async fn survey(&self) -> Result<Survey, Outage> {
        let found = match &self.kind {
            Kind::Single(node) => vec![(node.clone(), Slots::new())],
            #[cfg(feature = "redis-sentinel")]
            Kind::Sentinel(sentinels) => vec![(sentinels.primary().await?, Slots::new())],
            #[cfg(feature = "redis-cluster")]
            Kind::Cluster(cluster) => cluster.primaries().await?,
        };
        let version =
            self.latest.lock().unpoisoned().update(found.iter().map(|(node, _)| node.addr().clone()).collect());
        self.nodes.keep_only(found.iter().map(|(node, _)| node));
        let primaries = join_all(found.into_iter().map(|(node, slots)| self.probe(node, slots))).await;
        Ok(Survey { primaries, version })
    }

    /// Sends a write that changes nothing, since a replica would answer a PING.
    async fn probe(&self, node: ConnectionInfo, slots: Slots) -> Primary {
        let answer = self.nodes.ask::<Value>(&node, redis::cmd("PEXPIRE").arg(format::probe()).arg(1)).await;
        // The key may be another node's, or one that this user may not touch.
        let fault = answer.err().filter(|outage| !outage.is_refusal());
        if let Some(Outage { cause: Cause::Demoted, .. }) = fault {
            self.latest.lock().unpoisoned().version += 1;
        }
        Primary { node, slots, fault }
    }

    /// Returns when connections that were made from `survey` lead to the wrong servers.
    pub(super) async fn superseded(&self, survey: &Survey) {
        loop {
            tokio::time::sleep(HEARTBEAT).await;
            if self.survey().await.is_ok_and(|later| later.shows_recovery_since(survey)) || self.is_outdated(survey) {
                return;
            }
        }
    }

    /// Commands check this each time. Otherwise the subscription could move first, and memory would
    /// then keep an old primary's value whose invalidation went to the new one.
    pub(super) fn is_outdated(&self, survey: &Survey) -> bool {
        self.latest.lock().unpoisoned().version != survey.version
    }

    /// Whether the primary can change while the old one still takes commands.
    pub(super) fn can_move(&self) -> bool {
        !matches!(self.kind, Kind::Single(_))
    }

    pub(super) async fn link(&self, survey: &Survey) -> Result<Link, Outage> {
        let working = survey.working()?;
        match &self.kind {
            #[cfg(feature = "redis-cluster")]
            Kind::Cluster(_) => super::cluster::Link::open(&working, &survey.primaries).await.map(Link::Cluster),
            _ => self.nodes.connection(working[0]).await.map(Link::Direct),
        }
    }
}

impl Latest {
    fn update(&mut self, primaries: Vec<ConnectionAddr>) -> u64 {
        self.version += u64::from(self.primaries != primaries);
        self.primaries = primaries;
        self.version
    }
}

impl Kind {
    fn given(&self) -> &[ConnectionInfo] {
        match self {
            Kind::Single(node) => std::slice::from_ref(node),
            #[cfg(feature = "redis-sentinel")]
            Kind::Sentinel(sentinels) => &sentinels.given,
            #[cfg(feature = "redis-cluster")]
            Kind::Cluster(cluster) => &cluster.given,
        }
    }
}

impl Survey {
    /// The primaries that take writes, of which there is at least one.
    pub(super) fn working(&self) -> Result<Vec<&ConnectionInfo>, Outage> {
        let working = self.primaries.iter().filter(|primary| primary.fault.is_none());
        Some(working.map(|primary| &primary.node).collect::<Vec<_>>())
            .filter(|working| !working.is_empty())
            .ok_or_else(|| self.fault().cloned().unwrap_or_else(|| Outage::new("the cluster serves no slots")))
    }

    pub(super) fn fault(&self) -> Option<&Outage> {
        self.primaries.iter().find_map(|primary| primary.fault.as_ref())
    }

    /// The reverse is no news: the connections to a primary that stops answering notice for themselves.
    fn shows_recovery_since(&self, earlier: &Survey) -> bool {
        self.primaries.iter().zip(&earlier.primaries).any(|(now, before)| now.fault.is_none() && before.fault.is_some())
    }
}

impl Link {
    /// Runs `command` on the server that holds `key`.
    #[cfg_attr(not(feature = "redis-cluster"), allow(unused_variables))]
    pub(super) async fn run(self, command: &Cmd, key: &str) -> Result<Value, Outage> {
        match self {
            Link::Direct(mut connection) => Outage::answering(TIMEOUT, command.query_async(&mut connection)).await,
            #[cfg(feature = "redis-cluster")]
            Link::Cluster(link) => link.run(command, key).await,
        }
    }

    /// Why the server that holds `key` is known to be down, while others work.
    #[cfg_attr(not(feature = "redis-cluster"), allow(unused_variables))]
    pub(super) fn known_fault(&self, key: &str) -> Option<Outage> {
        match self {
            Link::Direct(_) => None,
            #[cfg(feature = "redis-cluster")]
            Link::Cluster(link) => link.known_fault(key),
        }
    }
}
