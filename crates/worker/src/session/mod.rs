//! A worker's life: one loop over the server's orders, its jobs' news and the clock.

mod backlog;
mod contact;
mod leaving;
mod orders;
mod outbox;
mod serving;

use std::{
    collections::{HashMap, VecDeque},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use tokio::{
    sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    task::JoinSet,
    time::Instant,
};
use tokio_util::task::{AbortOnDropHandle, TaskTracker};
use weft_model::{
    ActionId, Millis, WorkflowId,
    attempts::{Attempt, Report},
    protocol::{FromWorker, Sample, WorkerProfile},
};

use self::{backlog::Backlog, contact::Contact, leaving::Departure, outbox::Outbox};
use crate::{
    Ending, Error, Link, Options, Shutdown,
    gpus::GpuPool,
    helper::{Helper, Leftovers},
    job::{WorkerContext, is_failure},
    link::Connection,
    monitor::{Monitor, StepProbe},
    scripts::Action,
    sites::Sites,
    slurm::Allocation,
    stopping::Stop,
    workflow::Workflow,
};

const NOTICES_PER_TURN: usize = 1024;

/// What the worker's other tasks tell the session.
pub enum Notice {
    Started(Attempt, Millis),
    Finished(Report),
    /// The detached job goes on, and the worker follows it no longer.
    Left(Attempt),
    Samples(Vec<Sample>),
    /// With what the server is to hear of it.
    ActionEnded(ActionId, FromWorker),
    /// A message that only the present connection cares about.
    Answer(FromWorker),
    /// Slurm has refused a step, and will refuse all others.
    NoMoreSteps,
}

/// A job or an action under way.
struct Running {
    workflow: Arc<Workflow>,
    stops: UnboundedSender<Stop>,
    started_at: Option<Millis>,
    _task: AbortOnDropHandle<()>,
}

struct Session {
    /// Tells this process from any other, across its connections.
    id: String,
    profile: WorkerProfile,
    began: Instant,
    deadline: Option<Instant>,
    connection: Connection,
    contact: Contact,
    worker: Arc<WorkerContext>,
    helpers: TaskTracker,
    workflows: HashMap<WorkflowId, Arc<Workflow>>,
    jobs: HashMap<Attempt, Running>,
    /// The records of detached attempts, which last until the server has their results.
    records: HashMap<Attempt, PathBuf>,
    jobs_left_running: usize,
    backlog: Backlog,
    actions: HashMap<ActionId, Running>,
    /// A workflow's actions run one at a time, in the order in which they came.
    waiting_actions: VecDeque<(Arc<Workflow>, Action)>,
    outbox: Outbox,
    departure: Option<Departure>,
    has_seen_failure: bool,
}

pub async fn serve(mut options: Options, link: Link, shutdown: Shutdown) -> Result<Ending, Error> {
    let allocation = Allocation::enter(&mut options).await?;
    let Options { profile, gpus, offer } = options;
    let connection =
        Connection::open(link, allocation.as_ref().is_some_and(Allocation::has_other_nodes)).await?;
    let (notices, inbox) = unbounded_channel();
    let (monitor, step_monitor) = (Arc::new(Monitor::default()), Arc::new(Monitor::default()));
    let mut samplers = JoinSet::new();
    samplers.spawn(monitor.clone().keep_reading_proc(notices.clone()));
    if let Some(allocation) = &allocation {
        let probe = StepProbe::new(allocation.job_id.clone());
        samplers.spawn(step_monitor.clone().keep_asking_slurm(probe, notices.clone()));
    }
    let helpers = TaskTracker::new();
    let helper = Helper::new(Leftovers::Kill, &helpers);
    let id = format!("{:032x}", fastrand::u128(..));
    let mut session = Session {
        outbox: Outbox::new(format!("{}_{}", profile.hostname, &id[..8])),
        id,
        began: Instant::now(),
        deadline: profile.deadline.and_then(instant_of),
        profile,
        connection,
        contact: Contact::new(),
        worker: Arc::new(WorkerContext {
            helper,
            gpus: GpuPool::new(gpus),
            monitor,
            step_monitor,
            allocation,
            sites: Sites::new(offer.backends),
            notices,
        }),
        helpers: helpers.clone(),
        workflows: HashMap::new(),
        jobs: HashMap::new(),
        records: HashMap::new(),
        jobs_left_running: 0,
        backlog: Backlog::default(),
        actions: HashMap::new(),
        waiting_actions: VecDeque::new(),
        departure: None,
        has_seen_failure: false,
    };
    session.run(inbox, &shutdown).await;
    let outcome = session.leave().await;
    helpers.close();
    helpers.wait().await;
    outcome
}

fn instant_of(moment: Millis) -> Option<Instant> {
    Instant::now().checked_add(Duration::from_millis(moment.saturating_sub(crate::now()).max(0) as u64))
}

impl Session {
    async fn run(&mut self, mut inbox: UnboundedReceiver<Notice>, shutdown: &Shutdown) {
        let mut notices = Vec::new();
        let (graceful, immediate) = (shutdown.graceful.cancelled(), shutdown.immediate.cancelled());
        let alarm = tokio::time::sleep(Duration::ZERO);
        tokio::pin!(graceful, immediate, alarm);
        let (mut has_graceful, mut has_immediate) = (false, false);
        while !self.is_done() {
            tokio::select! {
                biased;
                () = &mut immediate, if !has_immediate => {
                    has_immediate = true;
                    self.hurry(Ok(Ending::Interrupted));
                }
                () = &mut graceful, if !has_graceful => {
                    has_graceful = true;
                    self.drain(Ending::Interrupted);
                }
                () = &mut alarm => {
                    self.keep_contact();
                    self.mind_the_deadline();
                }
                _ = inbox.recv_many(&mut notices, NOTICES_PER_TURN) => self.take_notices(&mut notices),
                news = self.connection.next(), if !self.contact.is_gone => self.take_news(news),
            }
            self.tend_backlog();
            let next = self.next_alarm();
            if alarm.deadline() != next {
                alarm.as_mut().reset(next);
            }
        }
    }

    fn next_alarm(&mut self) -> Instant {
        let others = [
            self.outage_deadline().filter(|_| self.is_idle()),
            self.next_departure_step(),
            self.next_backlog_step(),
        ];
        others.into_iter().flatten().fold(self.contact.next_heartbeat, Instant::min)
    }

    fn is_idle(&self) -> bool {
        self.jobs.is_empty() && self.actions.is_empty()
    }

    /// Whatever has piled up goes out in one message of each kind, and nothing waits for more.
    fn take_notices(&mut self, notices: &mut Vec<Notice>) {
        let (mut started, mut left, mut has_reports) = (Vec::new(), Vec::new(), false);
        for notice in notices.drain(..) {
            match notice {
                Notice::Started(attempt, at) => {
                    self.jobs.entry(attempt).and_modify(|job| job.started_at = Some(at));
                    started.push((attempt, at));
                }
                Notice::Finished(report) => {
                    if let Some(job) = self.jobs.remove(&report.attempt) {
                        self.has_seen_failure |= is_failure(&report);
                        self.outbox.add(report.clone(), job.workflow);
                        self.report(report);
                        has_reports = true;
                    }
                }
                Notice::Left(attempt) => {
                    self.jobs.remove(&attempt);
                    self.records.remove(&attempt);
                    self.jobs_left_running += usize::from(self.departure.is_some());
                    left.push(attempt);
                }
                Notice::Samples(samples) => self.send_or_keep(FromWorker::Samples(samples)),
                Notice::ActionEnded(action_id, message) => {
                    self.actions.remove(&action_id);
                    self.send_or_keep(message);
                    self.start_actions();
                }
                Notice::Answer(message) => self.send(message),
                Notice::NoMoreSteps => self.retire(),
            }
        }
        if !started.is_empty() {
            self.send(FromWorker::Started(started));
        }
        if !left.is_empty() {
            self.send(FromWorker::Returned(left));
        }
        // A worker that is leaving may be killed at any moment.
        if has_reports && (!self.contact.is_welcome() || self.departure.is_some()) {
            self.outbox.write_journal();
        }
    }

    fn info(&self, text: &str) {
        tracing::info!("{text}");
        self.workflows.values().for_each(|workflow| workflow.log.write("INFO", text));
    }

    fn warn(&self, text: &str) {
        tracing::warn!("{text}");
        self.workflows.values().for_each(|workflow| workflow.log.write("WARN", text));
    }
}

impl Running {
    fn stop(&self, stop: &Stop) {
        _ = self.stops.send(stop.clone());
    }
}
