//! The queue that commands go through, and the recovery of their link.
//!
//! The client is in one of three states:
//!
//! - **Unlinked.** The next command makes a link, and those behind it wait. A link that closes or is
//!   superseded leads back here.
//! - **Linked.** Each command runs as a task. One that finds the server down begins an outage.
//! - **In an outage.** Commands fail at once, while the thread tries to link at growing intervals.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use redis::Cmd;
use tokio::runtime::Handle;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender, WeakUnboundedSender};

use super::deployment::{Deployment, Link, Survey};
use super::log::Log;
use super::order::{Invalidations, Order};
use super::outage::Cause;
use super::pending::{self, Pending, Promise, Task};
use super::{Outage, Pauses};
use crate::foundation::sync::Unpoisoned;

#[derive(Clone)]
pub(super) struct Commands {
    events: UnboundedSender<Event>,
    shared: Arc<Shared>,
}

/// What callers and the thread both see. Holding it doesn't keep the thread alive.
pub(super) struct Shared {
    pub(super) deployment: Deployment,
    pub(super) log: Log,
    pub(super) runtime: Handle,
    health: Mutex<Health>,
    invalidations: Invalidations,
}

#[derive(Default)]
struct Health {
    /// While this is set, commands fail at once.
    outage: Option<Outage>,
    /// Counts links, so that late news of an old one is ignored.
    link: u64,
}

struct Request {
    command: Cmd,
    /// It goes to the server that holds this key.
    key: String,
    after: Vec<Pending>,
    order: Order,
    reply: Promise,
    resent: bool,
    /// Keeps the thread alive until the answer is in.
    commands: Commands,
}

enum Event {
    Send(Request),
    /// The link with this number closed, or leads to the wrong server.
    Unlink(u64),
    /// `Health::outage` has been set.
    Outage,
}

impl Commands {
    /// The future serves the commands, and ends when no more can come.
    pub(super) fn new(deployment: Deployment, runtime: Handle) -> (Self, impl Future<Output = ()> + Send) {
        let (events, inbox) = mpsc::unbounded_channel();
        let log = Log::new(&deployment.name);
        let shared = Arc::new(Shared {
            deployment,
            log,
            runtime,
            health: Mutex::default(),
            invalidations: Invalidations::default(),
        });
        let server = Server {
            shared: Arc::clone(&shared),
            inbox,
            events: events.downgrade(),
            linked: None,
            linked_at: None,
            pauses: Pauses::default(),
            is_partial: false,
        };
        (Self { events, shared }, server.run())
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    pub(super) fn send(&self, command: Cmd, keys: &[&str], order: Order) -> Pending {
        let (reply, pending) = pending::promise(&self.shared.runtime);
        let key = keys.first().copied().unwrap_or_default().to_owned();
        let after = match order {
            Order::AfterInvalidations => self.shared.invalidations.of(keys),
            Order::Invalidation => {
                self.shared.invalidations.begin(&key, &pending);
                Vec::new()
            }
        };
        self.queue(Request { command, key, after, order, reply, resent: false, commands: self.clone() });
        pending
    }

    fn queue(&self, request: Request) {
        // Under the lock, so that nothing is left waiting in the queue during an outage.
        let health = self.shared.health.lock().unpoisoned();
        let Some(outage) = health.outage.clone() else {
            // If the thread has ended, dropping the request answers it.
            let _unsent = self.events.send(Event::Send(request));
            return drop(health);
        };
        drop(health);
        request.answer(Err(outage));
    }

    fn report_outage(&self, link: u64, outage: &Outage) {
        let mut health = self.shared.health.lock().unpoisoned();
        if health.link == link && health.outage.is_none() {
            health.outage = Some(outage.clone());
            let _ = self.events.send(Event::Outage);
        }
    }
}

struct Server {
    shared: Arc<Shared>,
    inbox: UnboundedReceiver<Event>,
    events: WeakUnboundedSender<Event>,
    linked: Option<Linked>,
    linked_at: Option<Instant>,
    pauses: Pauses,
    /// Some of a cluster's primaries were down when the link was made.
    is_partial: bool,
}

struct Linked {
    link: Link,
    survey: Arc<Survey>,
    /// Says when the link is superseded.
    _watch: Option<Task>,
}

impl Server {
    async fn run(mut self) {
        while let Some(event) = self.inbox.recv().await {
            match event {
                Event::Send(request) => self.dispatch(request).await,
                Event::Unlink(number) if number == self.number() => self.linked = None,
                Event::Unlink(_) => {}
                Event::Outage => self.recover().await,
            }
        }
    }

    fn number(&self) -> u64 {
        self.shared.health.lock().unpoisoned().link
    }

    async fn dispatch(&mut self, request: Request) {
        let outage = self.shared.health.lock().unpoisoned().outage.clone();
        let link = match (outage, &self.linked) {
            (Some(outage), _) => Err(outage),
            (None, Some(linked)) if !self.shared.deployment.is_outdated(&linked.survey) => Ok(linked.link.clone()),
            (None, _) => self.link().await,
        };
        match link {
            // Tasks start in the order of spawning, which keeps the commands in order.
            Ok(link) => drop(tokio::spawn(request.execute(link, self.number()))),
            Err(outage) => request.fail(self.number(), outage),
        }
    }

    async fn link(&mut self) -> Result<Link, Outage> {
        let (shared, events) = (Arc::clone(&self.shared), self.events.clone());
        let survey = Arc::new(shared.deployment.survey().await?);
        let link = shared.deployment.link(&survey).await?;
        match (std::mem::replace(&mut self.is_partial, survey.fault().is_some()), survey.fault()) {
            (false, Some(fault)) => shared.log.warn("part of the cluster is unreachable", fault).await,
            (true, None) => shared.log.info("the whole cluster is back").await,
            _ => {}
        }
        let number = self.number() + 1;
        *shared.health.lock().unpoisoned() = Health { outage: None, link: number };
        let watch = shared.deployment.can_move().then(|| {
            let survey = Arc::clone(&survey);
            Task(tokio::spawn(async move {
                shared.deployment.superseded(&survey).await;
                if let Some(events) = events.upgrade() {
                    let _ = events.send(Event::Unlink(number));
                }
            }))
        });
        self.linked = Some(Linked { link: link.clone(), survey, _watch: watch });
        self.linked_at = Some(Instant::now());
        Ok(link)
    }

    async fn recover(&mut self) {
        let Some(outage) = self.shared.health.lock().unpoisoned().outage.clone() else { return };
        self.linked = None;
        self.pauses.note_connection(self.linked_at.map_or(Duration::ZERO, |linked_at| linked_at.elapsed()));
        self.shared.log.warn("Redis is unreachable", &outage).await;
        while !self.inbox.is_closed() {
            self.pauses.wait().await;
            match self.link().await {
                Ok(_) => return self.shared.log.info("Redis is back").await,
                Err(latest) => self.shared.health.lock().unpoisoned().outage = Some(latest),
            }
        }
    }
}

impl Request {
    async fn execute(mut self, link: Link, number: u64) {
        if let Some(outage) = link.known_fault(&self.key) {
            return self.answer(Err(outage));
        }
        for invalidation in std::mem::take(&mut self.after) {
            let _ = invalidation.answer_async().await;
        }
        match link.run(&self.command, &self.key).await {
            Ok(value) => self.answer(Ok(value)),
            // A server closes idle connections, and that is no outage. If the command did run, a
            // second run is harmless: at worst a limit counts one call twice.
            Err(Outage { cause: Cause::Closed, .. }) if !self.resent => {
                self.resent = true;
                let commands = self.commands.clone();
                let _ = commands.events.send(Event::Unlink(number));
                commands.queue(self);
            }
            Err(outage) if outage.is_refusal() => {
                self.commands.shared.log.refusal(&outage).await;
                self.answer(Err(outage));
            }
            Err(outage) => self.fail(number, outage),
        }
    }

    fn fail(self, link: u64, outage: Outage) {
        // First, so that the caller's next call doesn't wait again.
        self.commands.report_outage(link, &outage);
        self.answer(Err(outage));
    }

    fn answer(mut self, answer: Result<redis::Value, Outage>) {
        self.reply.keep(answer);
        if self.order == Order::Invalidation {
            self.commands.shared.invalidations.end(&self.key);
        }
    }
}
