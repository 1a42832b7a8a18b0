//! The connection that commands go over, and its recovery.

use std::sync::{Arc, Mutex};

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Cmd, FromRedisValue, Value};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::{Outage, TIMEOUT, pauses};
use crate::foundation::loading::Latch;
use crate::foundation::sync::Unpoisoned;

type Reply = Latch<Result<Value, Outage>>;

/// A command on its way.
pub(crate) struct Pending(Arc<Reply>);

impl Pending {
    pub(crate) fn wait<T: FromRedisValue>(self) -> Result<T, Outage> {
        parse(self.0.wait()?)
    }

    pub(crate) async fn wait_async<T: FromRedisValue>(self) -> Result<T, Outage> {
        parse(self.0.wait_async().await?)
    }
}

fn parse<T: FromRedisValue>(value: Value) -> Result<T, Outage> {
    T::from_redis_value(value).map_err(|_| Outage::new("the answer has an unexpected form"))
}

#[derive(Clone)]
pub(super) struct Commands {
    events: UnboundedSender<Event>,
    health: Arc<Mutex<Health>>,
}

#[derive(Default)]
struct Health {
    /// While this is set, commands fail at once.
    outage: Option<Outage>,
    /// Counts connections, so that late news of an old one is ignored.
    connection: u64,
}

struct Request {
    command: Cmd,
    reply: Arc<Reply>,
    resent: bool,
    /// Keeps the thread alive until the answer is in.
    commands: Commands,
}

enum Event {
    Send(Request),
    /// The connection with this number closed under the request.
    Closed(u64, Request),
    /// `Health::outage` has been set.
    Outage,
}

impl Commands {
    /// The future serves the commands, and ends when no more can come.
    pub(super) fn new(client: redis::Client) -> (Self, impl Future<Output = ()> + Send) {
        let (events, inbox) = mpsc::unbounded_channel();
        let health = Arc::<Mutex<Health>>::default();
        (Self { events, health: Arc::clone(&health) }, Server { client, inbox, health, connection: None }.run())
    }

    pub(super) fn send(&self, command: Cmd) -> Pending {
        let reply = Arc::new(Reply::default());
        self.queue(Request { command, reply: Arc::clone(&reply), resent: false, commands: self.clone() }, Event::Send);
        Pending(reply)
    }

    fn queue(&self, request: Request, event: impl FnOnce(Request) -> Event) {
        let reply = Arc::clone(&request.reply);
        // Under the lock, so that nothing is left waiting in the queue during an outage.
        let health = self.health.lock().unpoisoned();
        let refusal = health
            .outage
            .clone()
            .or_else(|| self.events.send(event(request)).err().map(|_| Outage::new("its thread has ended")));
        drop(health);
        if let Some(outage) = refusal {
            reply.open(Err(outage));
        }
    }

    fn report_outage(&self, connection: u64, outage: &Outage) {
        let mut health = self.health.lock().unpoisoned();
        if health.connection == connection && health.outage.is_none() {
            health.outage = Some(outage.clone());
            let _ = self.events.send(Event::Outage);
        }
    }
}

struct Server {
    client: redis::Client,
    inbox: UnboundedReceiver<Event>,
    health: Arc<Mutex<Health>>,
    connection: Option<MultiplexedConnection>,
}

impl Server {
    async fn run(mut self) {
        while let Some(event) = self.inbox.recv().await {
            match event {
                Event::Send(request) => self.dispatch(request).await,
                Event::Closed(number, request) => {
                    if number == self.health.lock().unpoisoned().connection {
                        self.connection = None;
                    }
                    self.dispatch(request).await;
                }
                Event::Outage => self.recover().await,
            }
        }
    }

    async fn dispatch(&mut self, request: Request) {
        let outage = self.health.lock().unpoisoned().outage.clone();
        let connection = match (outage, self.connection.clone()) {
            (Some(outage), _) => Err(outage),
            (None, Some(connection)) => Ok(connection),
            (None, None) => self.connect().await,
        };
        let number = self.health.lock().unpoisoned().connection;
        match connection {
            // Tasks start in the order of spawning, which keeps the commands in order.
            Ok(connection) => drop(tokio::spawn(request.execute(connection, number))),
            Err(outage) => request.fail(number, outage),
        }
    }

    async fn connect(&mut self) -> Result<MultiplexedConnection, Outage> {
        let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let connection = Outage::connecting(async {
            let mut connection = self.client.get_multiplexed_async_connection_with_config(&config).await?;
            redis::cmd("PING").exec_async(&mut connection).await?;
            Ok(connection)
        })
        .await?;
        let mut health = self.health.lock().unpoisoned();
        *health = Health { outage: None, connection: health.connection + 1 };
        Ok(self.connection.insert(connection).clone())
    }

    async fn recover(&mut self) {
        let Some(reason) = self.health.lock().unpoisoned().outage.as_ref().map(Outage::to_string) else { return };
        self.connection = None;
        tracing::warn!(target: "bedeck::redis", reason, "Redis is unreachable");
        for pause in pauses() {
            if self.inbox.is_closed() {
                return;
            }
            if self.connect().await.is_ok() {
                return tracing::info!(target: "bedeck::redis", "Redis is back");
            }
            tokio::time::sleep(pause).await;
        }
    }
}

impl Request {
    async fn execute(mut self, mut connection: MultiplexedConnection, number: u64) {
        match tokio::time::timeout(TIMEOUT, self.command.query_async::<Value>(&mut connection)).await {
            Ok(Ok(value)) => self.reply.open(Ok(value)),
            // A server closes idle connections, and that is no outage. If the command did run, a
            // second run is harmless: at worst a limit counts one call twice.
            Ok(Err(error)) if error.is_io_error() && !self.resent => {
                self.resent = true;
                self.commands.clone().queue(self, |request| Event::Closed(number, request));
            }
            // A primary that became a replica needs a new connection too.
            Ok(Err(error))
                if error.is_unrecoverable_error() || error.is_io_error() || error.code() == Some("READONLY") =>
            {
                self.fail(number, Outage::new(error.to_string()));
            }
            Ok(Err(error)) => self.reply.open(Err(Outage::new(error.to_string()))),
            Err(_) => self.fail(number, Outage::new(format!("no answer within {TIMEOUT:?}"))),
        }
    }

    fn fail(self, connection: u64, outage: Outage) {
        // First, so that the caller's next call doesn't wait again.
        self.commands.report_outage(connection, &outage);
        self.reply.open(Err(outage));
    }
}
