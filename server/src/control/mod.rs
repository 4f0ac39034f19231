//! The control loop, which owns the engine, and the handle through which everything else reaches it.

mod command;
mod connections;
mod cycle;
mod effects;
mod failures;
mod jobs;
mod loads;
mod orphans;
mod own_worker;
mod provenance;
mod runs;
mod survey;
mod unstored;

use std::time::Duration;

use command::{AnyCommand, AnyReply};
pub(crate) use command::{Command, Context, Requires};
use connections::{ConnectionId, WorkerEvent};
pub(crate) use cycle::start;
pub(crate) use own_worker::OwnWorker;
pub use own_worker::WorkerChannel;
pub(crate) use runs::PreparedRun;
use tokio::sync::{mpsc, oneshot};
pub use weft_engine::RunKind;
use weft_engine::{Engine, Refusal};
use weft_model::{
    WorkerId, WorkflowId,
    attempts::{Attempt, LogStream},
    protocol::{LogChunk, ToWorker},
    resources::Demand,
    settings::StdioMode,
};

use crate::ApiError;

const LOG_TIMEOUT: Duration = Duration::from_secs(10);

type Question = Box<dyn FnOnce(&Engine) -> Result<AnyReply, Refusal> + Send>;

enum Work {
    Command(Box<dyn AnyCommand>),
    Question(Question),
}

struct Request {
    workflow: WorkflowId,
    requires: Requires,
    work: Work,
    has_waited_for_load: bool,
    reply: oneshot::Sender<Result<AnyReply, ApiError>>,
}

enum Input {
    Request(Request),
    Loaded(Box<loads::Loaded>),
    Opened { connection: ConnectionId, sender: mpsc::UnboundedSender<ToWorker>, is_embedded: bool },
    Worker(ConnectionId, WorkerEvent),
    ReadLog { worker_id: WorkerId, ask: ToWorker, reply: oneshot::Sender<Result<LogChunk, String>> },
}

#[derive(Clone)]
pub struct Control {
    inputs: mpsc::UnboundedSender<Input>,
    /// Requests that change nothing, and so may pass the workers' news.
    questions: mpsc::UnboundedSender<Request>,
}

/// The other end of a [`Control`], until the loop starts.
pub(crate) struct Inbox {
    inputs: mpsc::UnboundedReceiver<Input>,
    questions: mpsc::UnboundedReceiver<Request>,
}

impl Request {
    /// Also gives the answer. `T` is the type of the work's reply.
    fn new<T: 'static>(
        workflow: WorkflowId,
        requires: Requires,
        work: Work,
    ) -> (Self, impl Future<Output = Result<T, ApiError>>) {
        let (reply, answer) = oneshot::channel::<Result<AnyReply, ApiError>>();
        let typed = async move {
            let reply = answer.await.map_err(|_| ApiError::stopping())??;
            reply.downcast().map(|reply| *reply).map_err(|_| ApiError::internal("a reply has the wrong type"))
        };
        (Self { workflow, requires, work, has_waited_for_load: false, reply }, typed)
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::UnknownWorkflow(_) | Refusal::UnknownJob(_) => Self::not_found(refusal),
            Refusal::JobsActive(_) => Self::invalid(format!("the workflow is still at work: {refusal}")),
            _ => Self::invalid(refusal),
        }
    }
}

impl Control {
    pub(crate) fn new() -> (Self, Inbox) {
        let ((inputs, inbox), (questions, asked)) = (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        (Self { inputs, questions }, Inbox { inputs: inbox, questions: asked })
    }

    /// Returns once the command is committed. It goes on if the caller stops waiting.
    pub(crate) async fn execute<C: Command>(
        &self,
        workflow: WorkflowId,
        command: C,
    ) -> Result<C::Reply, ApiError> {
        let (request, answer) = Request::new(workflow, C::REQUIRES, Work::Command(Box::new(command)));
        self.send(Input::Request(request));
        answer.await
    }

    /// Looks at the engine, with the workflow loaded.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        workflow: WorkflowId,
        question: impl FnOnce(&Engine) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, ApiError> {
        let question: Question = Box::new(|engine| Ok(Box::new(question(engine)?)));
        let (request, answer) = Request::new(workflow, Requires::LoadedWorkflow, Work::Question(question));
        let _ = self.questions.send(request);
        answer.await
    }

    /// It fails only once the loop has ended, and then the reply's channel says so.
    fn send(&self, input: Input) {
        let _ = self.inputs.send(input);
    }

    /// The ready jobs by class.
    pub async fn demand(&self, workflow: WorkflowId) -> Result<Vec<Demand>, ApiError> {
        self.ask(workflow, move |engine| engine.demand(workflow)).await
    }

    /// Reads part of a log through the worker that wrote it. The error is in words for a user.
    pub async fn read_log(
        &self,
        worker_id: WorkerId,
        attempt: Attempt,
        (mode, stream): (StdioMode, LogStream),
        offset: u64,
        length: u64,
    ) -> Result<LogChunk, String> {
        let (reply, answer) = oneshot::channel();
        let ask = ToWorker::ReadLog { request_id: 0, attempt, mode, stream, offset, length };
        self.send(Input::ReadLog { worker_id, ask, reply });
        match tokio::time::timeout(LOG_TIMEOUT, answer).await {
            Ok(Ok(chunk)) => chunk,
            _ => Err(format!("worker {worker_id}, which wrote it, cannot be reached")),
        }
    }
}
