//! A running worker, and the two ends of its channel.

use std::{fs, path::PathBuf, time::Duration};

use tempfile::TempDir;
use tokio::{
    sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    task::JoinHandle,
    time::{sleep, timeout},
};
use weft_model::{
    JobId, WorkerId, WorkflowId,
    attempts::{Attempt, Report},
    protocol::{Assignment, Folders, FromWorker, ReleaseReason, ToWorker, WorkflowContext},
    settings::WorkflowSettings,
};
use weft_worker::{Ending, Error, Link, Offer, Options, Shutdown};

pub const WORKFLOW: WorkflowId = WorkflowId(7);
const TIMEOUT: Duration = Duration::from_secs(60);

pub struct Conversation {
    folder: TempDir,
    to_worker: UnboundedSender<ToWorker>,
    from_worker: UnboundedReceiver<FromWorker>,
    worker: JoinHandle<Result<Ending, Error>>,
    pub shutdown: Shutdown,
}

pub fn job(id: i64, command: &str) -> Assignment {
    Assignment {
        slots: None,
        backend: None,
        adopt_from: None,
        attempt: Attempt { workflow_id: WORKFLOW, job_id: JobId(id), run_id: 1, attempt_id: 1 },
        name: format!("job{id}"),
        command: command.to_owned(),
        invocation_script: None,
        env: Default::default(),
        resources: Default::default(),
        is_sized: false,
        nodes: vec![0],
        timeout_ms: None,
        stdio: Default::default(),
        outputs: Vec::new(),
        failure_rules: Vec::new(),
        failures: 0,
        token: "token".to_owned(),
    }
}

impl Conversation {
    pub fn start() -> Self {
        Self::with(|_| {})
    }

    pub fn with(adjust: impl FnOnce(&mut WorkflowContext)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (to_worker, from_server) = unbounded_channel();
        let (to_server, from_worker) = unbounded_channel();
        let options = Options::for_workflow(WORKFLOW, folder.path(), &Offer::default()).unwrap();
        let link = Link::Channel { to_server, from_server, api_url: "http://127.0.0.1:1".to_owned() };
        let shutdown = Shutdown::default();
        let worker = tokio::spawn(weft_worker::run(options, link, shutdown.clone()));

        let path = folder.path().to_str().unwrap();
        let mut context = WorkflowContext {
            workflow_id: WORKFLOW,
            run_id: 1,
            folders: Folders { work_dir: path.to_owned(), output_dir: format!("{path}/out") },
            submission_directory: None,
            settings: WorkflowSettings::default(),
        };
        context.settings.execution_config.sigterm_lead_seconds = 600;
        adjust(&mut context);
        let conversation = Self { folder, to_worker, from_worker, worker, shutdown };
        conversation.send(ToWorker::Welcome { worker_id: WorkerId(1), lease_ms: 3_600_000 });
        conversation.send(ToWorker::Serve(Box::new(context)));
        conversation
    }

    pub fn send(&self, message: ToWorker) {
        self.to_worker.send(message).unwrap();
    }

    /// Skips messages up to the first that `pick` takes.
    pub async fn receive<T>(&mut self, mut pick: impl FnMut(FromWorker) -> Option<T>) -> T {
        loop {
            let message = timeout(TIMEOUT, self.from_worker.recv()).await.expect("the worker is silent");
            if let Some(picked) = pick(message.expect("the worker has left")) {
                return picked;
            }
        }
    }

    /// Takes the next report and acknowledges it.
    pub async fn report(&mut self) -> Report {
        let pick = |message| if let FromWorker::Finished(reports) = message { Some(reports) } else { None };
        let [report] = <[Report; 1]>::try_from(self.receive(pick).await).unwrap();
        self.send(ToWorker::Recorded(vec![report.attempt]));
        report
    }

    pub async fn run(&mut self, job: Assignment) -> Report {
        self.send(ToWorker::Assign(vec![job]));
        self.report().await
    }

    pub async fn release(&mut self) -> Ending {
        _ = self.to_worker.send(ToWorker::Release { workflow_id: WORKFLOW, reason: ReleaseReason::Complete });
        timeout(TIMEOUT, &mut self.worker).await.unwrap().unwrap().unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Waits until a job has written a line to this file.
    pub async fn line(&self, name: &str) -> String {
        let wait = async {
            while !self.read(name).ends_with('\n') {
                sleep(Duration::from_millis(10)).await;
            }
        };
        timeout(TIMEOUT, wait).await.unwrap_or_else(|_| panic!("nothing was written to {name}"));
        self.read(name).trim().to_owned()
    }

    /// Whether the process whose id is in this file still runs.
    pub async fn is_alive(&self, pid_file: &str) -> bool {
        let status = fs::read_to_string(format!("/proc/{}/status", self.line(pid_file).await));
        status.is_ok_and(|status| !status.contains("zombie"))
    }
}
