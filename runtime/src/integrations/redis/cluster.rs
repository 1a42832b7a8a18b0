//! Redis Cluster. The redis crate routes commands and follows redirections. This adds which primaries
//! there are, so that we can listen to each, and keeps commands away from one that is down: in the
//! crate, each of those would hold up the commands for all the others.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

use futures_util::future::select_ok;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::cluster_routing::{Route, RoutingInfo, SingleNodeRoutingInfo, Slot, SlotAddr};
use redis::{Cmd, ConnectionAddr, ConnectionInfo, Value};

use super::deployment::{Primary, Slots};
use super::nodes::Nodes;
use super::outage::Cause;
use super::pending::parse;
use super::{Outage, TIMEOUT, url};
use crate::foundation::sync::Unpoisoned;

/// Enough for a MOVED and then an ASK. The waits between them, in milliseconds, fit in a command's time.
const RETRIES: u32 = 4;
const RETRY_WAIT: std::ops::Range<u64> = 2..20;

pub(super) struct Cluster {
    pub(super) given: Vec<ConnectionInfo>,
    nodes: Nodes,
    known: Mutex<Option<Map>>,
}

/// One node's answer to `CLUSTER SLOTS`.
#[derive(Clone)]
struct Map {
    source: ConnectionInfo,
    primaries: Vec<(ConnectionInfo, Slots)>,
}

impl Cluster {
    pub(super) fn new(given: Vec<ConnectionInfo>) -> Result<Self, Outage> {
        // This connects to nothing, and its messages quote no URL.
        ClusterClient::new(given.clone()).map_err(|error| Outage::new(error.to_string()))?;
        Ok(Self { given, nodes: Nodes::default(), known: Mutex::default() })
    }

    /// Asks the same node while it answers, so that two views of a change don't alternate.
    pub(super) async fn primaries(&self) -> Result<Vec<(ConnectionInfo, Slots)>, Outage> {
        let known = self.known.lock().unpoisoned().clone();
        let usual = match &known {
            Some(known) => self.ask(&known.source).await.ok(),
            None => None,
        };
        let map = match usual {
            Some(map) => map,
            None => {
                let found = known.iter().flat_map(|known| &known.primaries).map(|(node, _)| node);
                let asked: Vec<_> = self.given.iter().chain(found).map(|node| Box::pin(self.ask(node))).collect();
                select_ok(asked).await?.0
            }
        };
        self.nodes.keep_only(std::iter::once(&map.source));
        Ok(self.known.lock().unpoisoned().insert(map).primaries.clone())
    }

    async fn ask(&self, source: &ConnectionInfo) -> Result<Map, Outage> {
        // A node that is cut off from the others would go on giving an old map.
        let state: String = self.nodes.ask(source, redis::cmd("CLUSTER").arg("INFO")).await?;
        if state.contains("cluster_state:fail") {
            return Err(Outage::new("CLUSTERDOWN The cluster is down"));
        }
        let ranges: Vec<Vec<Value>> = self.nodes.ask(source, redis::cmd("CLUSTER").arg("SLOTS")).await?;
        let mut primaries = BTreeMap::<_, Slots>::new();
        for range in ranges {
            let (first, last, primary): (u16, u16, Vec<Value>) = parse(leading(range, 3))?;
            let (host, port): (Option<String>, u16) = parse(leading(primary, 2))?;
            let host = host.filter(|host| !host.is_empty()).unwrap_or_else(|| host_of(source));
            primaries.entry((host, port)).or_default().push(first..=last);
        }
        let primaries = primaries.into_iter().map(|((host, port), slots)| (url::sibling(source, host, port), slots));
        Ok(Map { source: source.clone(), primaries: primaries.collect() })
    }
}

fn leading(mut values: Vec<Value>, count: usize) -> Value {
    values.truncate(count);
    Value::Array(values)
}

/// A node that doesn't know its own address means the one that it was reached at.
fn host_of(node: &ConnectionInfo) -> String {
    match node.addr() {
        ConnectionAddr::Tcp(host, _) | ConnectionAddr::TcpTls { host, .. } => host.clone(),
        other => other.to_string(),
    }
}

#[derive(Clone)]
pub(super) struct Link {
    connection: ClusterConnection,
    faults: Arc<HashMap<Slot, Outage>>,
}

impl Link {
    pub(super) async fn open(working: &[&ConnectionInfo], all: &[Primary]) -> Result<Self, Outage> {
        let builder = ClusterClient::builder(working.iter().copied().cloned())
            .connection_timeout(TIMEOUT)
            .response_timeout(TIMEOUT)
            .retries(RETRIES)
            .min_retry_wait(RETRY_WAIT.start)
            .max_retry_wait(RETRY_WAIT.end);
        // It goes on to connect to every node, and waits its time for those that are down.
        let connection =
            Outage::connecting(TIMEOUT * 2, async { builder.build()?.get_async_connection().await }).await?;
        let mut faults = HashMap::new();
        for Primary { slots, fault, .. } in all {
            let Some(fault) = fault else { continue };
            faults.extend(slots.iter().cloned().flatten().filter_map(Slot::new).map(|slot| (slot, fault.clone())));
        }
        Ok(Self { connection, faults: Arc::new(faults) })
    }

    pub(super) fn known_fault(&self, key: &str) -> Option<Outage> {
        self.faults.get(&Slot::for_key(key)).cloned()
    }

    pub(super) async fn run(mut self, command: &Cmd, key: &str) -> Result<Value, Outage> {
        let holder =
            RoutingInfo::SingleNode(SingleNodeRoutingInfo::SpecificNode(Route::with_key(key, SlotAddr::Master)));
        let answer = async { self.connection.route_command(command.clone(), holder).await?.extract_error() };
        Outage::answering(TIMEOUT, answer).await.map_err(|outage| match &outage.cause {
            Cause::Refused(code) if &**code == "MOVED" => Outage::new("the cluster's nodes disagree about a slot"),
            _ => outage,
        })
    }
}
