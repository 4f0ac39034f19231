//! Following all of a site's jobs: one task that submits them, reads their files and polls the back end.

mod ending;
mod pace;
mod sending;
mod watching;

use std::{collections::HashSet, sync::Arc};

use tokio::{
    sync::{
        mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
        oneshot,
    },
    time::Instant,
};
use weft_model::attempts::Attempt;

use self::pace::Pace;
use crate::{
    Job, Manner, Needs, Outcome, Record, Result, Site,
    backend::{Handle, State},
    wrapper::Status,
};

const MAX_REMEMBERED_WARNINGS: usize = 100;

pub enum Event {
    /// With the back end's id.
    Submitted(String),
    Started,
    Ended(Outcome),
}

#[derive(Clone)]
pub struct Tracker {
    pub site: Arc<Site>,
    orders: UnboundedSender<Order>,
}

/// Dropping this leaves the job alone, for whoever adopts it.
pub struct Following {
    attempt: Attempt,
    events: UnboundedReceiver<Event>,
    orders: UnboundedSender<Order>,
}

enum Order {
    Follow(Box<Entry>, Option<Outcome>),
    Stop(Attempt, Manner),
    Settle(oneshot::Sender<()>),
}

struct Entry {
    job: Job,
    events: UnboundedSender<Event>,
    handle: Handle,
    /// Why its submission is in doubt. An adopted job without an id is in doubt for no stated reason.
    doubt: Option<String>,
    /// When its wrapper was removed, so that it cannot start any more.
    barred_at: Option<Instant>,
    is_adopted: bool,
    has_started: bool,
    status: Option<(Status, Instant)>,
    /// The last answer, when it was first given, and whether it has been given again.
    state: Option<(State, Instant, bool)>,
    stop: Option<Stopping>,
}

struct Stopping {
    manner: Manner,
    since: Instant,
    sent_at: Option<Instant>,
}

struct Desk {
    site: Arc<Site>,
    warn: Box<dyn Fn(&str) + Send + Sync>,
    warnings: HashSet<String>,
    waiting: Vec<Entry>,
    out: Vec<Entry>,
    pace: Pace,
}

impl Tracker {
    /// The future does the work, until this and every [`Following`] are dropped.
    pub fn new(
        site: Site,
        warn: impl Fn(&str) + Send + Sync + 'static,
    ) -> (Self, impl Future<Output = ()> + Send) {
        let (site, (orders, inbox)) = (Arc::new(site), unbounded_channel());
        let (warnings, waiting, out) = Default::default();
        let desk =
            Desk { pace: Pace::new(&site), site: site.clone(), warn: Box::new(warn), warnings, waiting, out };
        (Self { site, orders }, desk.work(inbox))
    }

    pub fn submit(&self, job: Job) -> Following {
        let name = self.site.name(&format!("wf{}-j{}", job.attempt.workflow_id, job.attempt.job_id));
        let handle = Handle { name, first_name: String::new(), position: 0, id: None };
        self.follow(job, handle, false, None)
    }

    pub fn adopt(&self, job: Job, record: Record) -> Following {
        self.follow(job, record.handle, true, record.outcome)
    }

    fn follow(&self, job: Job, handle: Handle, is_adopted: bool, outcome: Option<Outcome>) -> Following {
        let (attempt, (events, receiver)) = (job.attempt, unbounded_channel());
        let (doubt, barred_at, has_started, status, state, stop) = Default::default();
        let entry =
            Entry { job, events, handle, is_adopted, doubt, barred_at, has_started, status, state, stop };
        _ = self.orders.send(Order::Follow(Box::new(entry), outcome));
        Following { attempt, events: receiver, orders: self.orders.clone() }
    }

    /// Waits for a submission that is under way, so that its id is written down.
    pub async fn settle(&self) {
        let (done, is_done) = oneshot::channel();
        _ = self.orders.send(Order::Settle(done));
        _ = is_done.await;
    }
}

impl Following {
    /// Safe to cancel. `None` if the tracker has stopped.
    pub async fn next_event(&mut self) -> Option<Event> {
        self.events.recv().await
    }

    pub fn stop(&self, manner: Manner) {
        _ = self.orders.send(Order::Stop(self.attempt, manner));
    }
}

impl Desk {
    async fn work(mut self, mut inbox: UnboundedReceiver<Order>) {
        let mut orders = Vec::new();
        loop {
            let is_busy = !self.waiting.is_empty() || !self.out.is_empty();
            tokio::select! {
                count = inbox.recv_many(&mut orders, usize::MAX) => if count == 0 { return },
                () = tokio::time::sleep(self.pace.tick(!self.waiting.is_empty())), if is_busy => {}
            }
            for order in orders.drain(..) {
                self.obey(order).await;
            }
            self.waiting.retain(|entry| !entry.events.is_closed());
            self.out.retain(|entry| !entry.events.is_closed());
            self.send_waiting().await;
            self.watch().await;
            self.pass_on_stops().await;
        }
    }

    async fn obey(&mut self, order: Order) {
        self.pace.note_news();
        match order {
            Order::Follow(entry, None) if !entry.is_adopted => {
                self.pace.note_arrival(self.waiting.is_empty());
                self.waiting.push(*entry);
            }
            Order::Follow(entry, outcome) => {
                // This worker's output folder may be another, and is where the next one will look.
                let noted = entry.write_record(&self.site, outcome.clone()).await;
                self.check(noted);
                self.pace.hasten_poll();
                match outcome {
                    Some(outcome) => drop(entry.events.send(Event::Ended(outcome))),
                    None => self.out.push(*entry),
                }
            }
            Order::Stop(attempt, manner) => {
                let mut entries = self.waiting.iter_mut().chain(&mut self.out);
                if let Some(entry) = entries.find(|entry| entry.job.attempt == attempt)
                    && entry.stop.as_ref().is_none_or(|stop| stop.manner == Manner::Warn)
                {
                    entry.stop = Some(Stopping { manner, since: Instant::now(), sent_at: None });
                }
            }
            Order::Settle(done) => _ = done.send(()),
        }
    }

    /// Tells the user of a problem once, however often it recurs.
    fn check<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.inspect_err(|error| self.complain(error.to_string())).ok()
    }

    fn complain(&mut self, problem: String) {
        if self.warnings.len() >= MAX_REMEMBERED_WARNINGS {
            self.warnings.clear();
        }
        if self.warnings.insert(problem.clone()) {
            (self.warn)(&format!("the back end {}: {problem}", self.site.spec.name));
        }
    }
}

impl Entry {
    fn needs(&self) -> Needs {
        self.job.needs
    }

    async fn write_record(&self, site: &Site, outcome: Option<Outcome>) -> Result<()> {
        let record = Record { spec: site.spec.clone(), handle: self.handle.clone(), outcome };
        record.write(&self.job.output_dir, self.job.attempt).await
    }
}

fn handles<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Vec<Handle> {
    entries.into_iter().map(|entry| entry.handle.clone()).collect()
}
