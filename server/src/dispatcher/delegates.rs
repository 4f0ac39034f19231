//! Users' background processes, through which the dispatcher acts under their accounts.

use std::{
    collections::HashMap,
    pin::Pin,
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, timeout},
};
use weft_model::{
    WorkflowId,
    slurm::{Errand, ErrandFailure, ErrandQuery, ErrandReport, Invocation, NumberedErrand},
};
use weft_slurm::{
    Slurm,
    errands::{self, Delegate, failure},
};
use weft_store::UserRef;

use super::submitted::Submitted;
use crate::{
    AppState,
    access::{Actor, no_grant},
    sync::lock,
};

/// For an errand's way there and back, beyond any time of its own.
const TRAVEL_TIME: Duration = Duration::from_secs(20);
/// How long a process is kept for a submission that has yet to come.
const SUBMISSION_TIMEOUT: Duration = Duration::from_secs(120);
const NEED_CHECK_INTERVAL: Duration = Duration::from_secs(2);

/// By workflow and user.
#[derive(Default)]
pub(crate) struct Delegates(Mutex<HashMap<(WorkflowId, i64), Weak<Line>>>);

impl Delegates {
    pub fn line(&self, workflow: WorkflowId, user: i64) -> Option<Arc<Line>> {
        lock(&self.0).get(&(workflow, user))?.upgrade().filter(|line| !line.errands.is_closed())
    }
}

impl AppState {
    /// A member's process that can look at the workflow's files: the actor's, or else the one that dispatches it.
    pub(crate) async fn process_with_files(
        &self,
        workflow: WorkflowId,
        actor: &Actor,
    ) -> Result<Option<Arc<Line>>, crate::ApiError> {
        let delegates = &self.dispatcher.delegates;
        let dispatching = self.store.dispatcher(workflow).await?.and_then(|record| record.delegate);
        let line = actor.user.iter().chain(&dispatching).find_map(|user| delegates.line(workflow, user.id));
        Ok(line.filter(|line| line.environment_file.is_some()))
    }
}

/// The server's end of one process's connection.
#[derive(Debug)]
pub(crate) struct Line {
    pub user_id: i64,
    /// The path of `weft` for that account.
    pub program: String,
    /// Absent for a process of release 0.1.0.
    pub environment_file: Option<String>,
    errands: mpsc::UnboundedSender<NumberedErrand>,
    awaited: Mutex<HashMap<u64, oneshot::Sender<ErrandReport>>>,
}

impl Line {
    pub fn take_report(&self, report: ErrandReport) {
        if let Some(waiter) = lock(&self.awaited).remove(&report.number) {
            let _ = waiter.send(report);
        }
    }

    pub async fn ask(&self, errand: Errand) -> ErrandReport {
        // Counted across connections, so that a late report fits no later errand.
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(1);
        let own_time = if let Errand::Run { timeout_ms, .. } = errand { timeout_ms } else { 0 };
        let (number, (waiter, report)) = (NEXT_NUMBER.fetch_add(1, Ordering::Relaxed), oneshot::channel());
        lock(&self.awaited).insert(number, waiter);
        let _ = self.errands.send(NumberedErrand { number, errand });
        let report = tokio::select! {
            biased;
            report = timeout(Duration::from_millis(own_time) + TRAVEL_TIME, report) => report.ok().and_then(Result::ok),
            () = self.errands.closed() => None,
        };
        lock(&self.awaited).remove(&number);
        report
            .unwrap_or_else(|| failure(ErrandFailure::Unanswered, "the dispatcher's process did not answer"))
    }
}

/// A user's account, whether or not their process is there. Without a user, the workflow has no account to use.
#[derive(Debug)]
pub(super) struct UsersAccount {
    pub workflow: WorkflowId,
    pub user: Option<UserRef>,
    pub line: Option<Arc<Line>>,
    /// The server submitted these under a grant that has ended, and must still follow and cancel them.
    pub has_servers_allocations: bool,
}

impl UsersAccount {
    pub fn absence(&self) -> String {
        let id = self.workflow;
        match &self.user {
            Some(UserRef { name, .. }) => format!(
                "the dispatcher of {name} is not running; as that user, start it with `weft dispatch {id}`"
            ),
            None => {
                format!("{}; someone with that right can submit it with `weft submit {id}`", no_grant(id))
            }
        }
    }

    /// Whether the server may run this of Slurm's programs itself. None of them starts anything.
    fn leaves_to_server(&self, program: &str) -> bool {
        matches!(program, "sacct" | "sinfo")
            || (self.has_servers_allocations && matches!(program, "squeue" | "scancel"))
    }
}

impl Delegate for UsersAccount {
    fn perform(&self, errand: Errand) -> Pin<Box<dyn Future<Output = ErrandReport> + Send + '_>> {
        Box::pin(async move {
            match (&self.line, errand) {
                (Some(line), errand) => line.ask(errand).await,
                // The server may look for itself, but with none of the user's variables, such as `PATH`.
                (None, Errand::Run { invocation, timeout_ms })
                    if self.leaves_to_server(&invocation.program) =>
                {
                    let mut environment = Slurm::default().environment().clone();
                    environment.extend(
                        invocation.environment.into_iter().filter(|(name, _)| name == "SLURM_TIME_FORMAT"),
                    );
                    let invocation = Invocation { environment, folder: None, ..invocation };
                    errands::perform(Errand::Run { invocation, timeout_ms }).await
                }
                (None, _) => failure(ErrandFailure::NotStarted, self.absence()),
            }
        })
    }
}

/// The errands of one process, for as long as it is needed.
pub(crate) struct CallStream {
    app: AppState,
    workflow: WorkflowId,
    line: Arc<Line>,
    errands: mpsc::UnboundedReceiver<NumberedErrand>,
    /// Absent once the workflow has been seen to need it.
    kept_until: Option<Instant>,
}

impl CallStream {
    /// It takes the place of an earlier process of that user.
    pub fn open(app: &AppState, workflow: WorkflowId, user_id: i64, process: ErrandQuery) -> Self {
        let ErrandQuery { program, environment_file } = process;
        let (sender, errands) = mpsc::unbounded_channel();
        let line =
            Arc::new(Line { user_id, program, environment_file, errands: sender, awaited: Mutex::default() });
        let mut lines = lock(&app.dispatcher.delegates.0);
        lines.retain(|_, line| line.strong_count() > 0);
        lines.insert((workflow, user_id), Arc::downgrade(&line));
        app.dispatcher.wake.notify_one();
        let kept_until = Some(Instant::now() + SUBMISSION_TIMEOUT);
        Self { app: app.clone(), workflow, line, errands, kept_until }
    }

    pub async fn next(&mut self) -> Option<NumberedErrand> {
        loop {
            if let Ok(errand) = timeout(NEED_CHECK_INTERVAL, self.errands.recv()).await {
                // A short run may be over before the next pause.
                if self.kept_until.is_some() {
                    self.is_needed().await;
                }
                return errand;
            }
            // A round or a request that is under way holds the line too.
            if Arc::strong_count(&self.line) == 1 && !self.is_needed().await {
                return None;
            }
        }
    }

    async fn is_needed(&mut self) -> bool {
        let newest = self.app.dispatcher.delegates.line(self.workflow, self.line.user_id);
        if !newest.is_some_and(|line| Arc::ptr_eq(&line, &self.line)) {
            return false;
        }
        let workflow = match Submitted::load_if_present(&self.app, self.workflow).await {
            Ok(Some(workflow)) => workflow,
            absent_or_unknown => return absent_or_unknown.is_err(),
        };
        let is_under_way = workflow.needs_server() || (workflow.is_submitted() && workflow.has_work());
        if is_under_way && workflow.record.delegate.as_ref().is_some_and(|user| user.id == self.line.user_id)
        {
            self.kept_until = None;
            return true;
        }
        let spent = self.app.store.spent_token_files(Some(self.workflow)).await.unwrap_or_default();
        if spent.iter().any(|file| file.user_id == Some(self.line.user_id)) {
            self.app.dispatcher.wake.notify_one();
            return true;
        }
        self.kept_until.is_some_and(|moment| Instant::now() < moment)
    }
}
