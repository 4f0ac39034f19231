//! The loop itself: take a batch of inputs, let the engine decide, commit, and only then act.

use std::{collections::VecDeque, panic::AssertUnwindSafe, time::Duration};

use futures_util::FutureExt;
use tokio::time::Instant;
use weft_engine::{Effect, Engine};
use weft_model::{
    WorkerId, WorkflowId,
    protocol::{FromWorker, Hello, ToWorker},
};
use weft_store::StoreError;

use super::{
    Inbox, Input, Request, Work,
    command::{AnyCommand, AnyReply, Context, Outbox, Requires},
    connections::{ConnectionId, Connections, WorkerEvent},
    effects::carry_out,
    failures::{self, Parked},
    loads::{Loaded, Loads},
    unstored::Unstored,
};
use crate::{ApiError, AppState, clock::ClockWatch, now};

/// In messages and reports. It keeps one transaction short however many workers report at once.
const MAX_BATCH: usize = 250;

/// How long after a failed commit the next is tried: if a request waits for it, and if none does.
const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(1)];

struct ControlLoop {
    app: AppState,
    inbox: Inbox,
    engine: Engine,
    /// The engine holds changes that the store does not, and must be loaded again.
    is_engine_ahead: bool,
    /// Whether the last commit of the workers' news failed.
    is_stalled: bool,
    clock: ClockWatch,
    connections: Connections,
    unstored: Unstored,
    requests: VecDeque<Request>,
    loads: Loads,
    parked: Parked,
}

/// Restores the engine from the store, and starts the loop.
pub(crate) async fn start(app: &AppState, inbox: Inbox) -> Result<(), StoreError> {
    let leftovers = app.store.hidden_workflows().await?;
    app.store.fail_interrupted_tasks().await?;
    let (mut connections, mut parked) = Default::default();
    let control_loop = ControlLoop {
        app: app.clone(),
        inbox,
        engine: failures::restore(app, &mut connections, &mut parked, WorkerId(0)).await?,
        is_engine_ahead: false,
        is_stalled: false,
        clock: ClockWatch::default(),
        connections,
        unstored: Unstored::default(),
        requests: VecDeque::new(),
        loads: Loads::default(),
        parked,
    };
    let running = app.keep_running("control loop", control_loop.run());
    // A server is of no use without its loop. The store holds all that a restart needs.
    let stop_request = app.stop_request.clone();
    tokio::spawn(async move {
        _ = running.await;
        stop_request.cancel();
    });
    leftovers.into_iter().for_each(|workflow| app.purge_in_background(workflow));
    Ok(())
}

impl ControlLoop {
    async fn run(mut self) {
        let closing = self.app.closing.clone();
        loop {
            self.gather();
            let began = Instant::now();
            match self.store_news().await {
                Ok(()) => self.serve_next_request().await,
                Err(error) => self.wait_out(error, began.elapsed()).await,
            }
            let is_idle = self.requests.is_empty() && self.inbox.inputs.is_empty();
            if closing.is_cancelled() && (is_idle || self.is_stalled) {
                return;
            }
            if is_idle && !self.is_engine_ahead {
                self.set_time();
                let until_tick = |due: i64| Duration::from_millis((due - now()).max(0).unsigned_abs());
                self.receive(self.engine.next_tick().map(|due| Instant::now() + until_tick(due))).await;
            }
        }
    }

    /// Waits for one input, or until the deadline.
    async fn receive(&mut self, deadline: Option<Instant>) {
        let input = tokio::select! {
            biased;
            () = tokio::time::sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => None,
            () = self.app.closing.cancelled() => None,
            input = self.inbox.inputs.recv() => input,
            question = self.inbox.questions.recv() => question.map(Input::Request),
        };
        input.into_iter().for_each(|input| self.accept(input));
    }

    /// Takes the inputs that are there. A request ends the batch, so that it is answered soon.
    fn gather(&mut self) {
        for _ in 0..self.inbox.questions.len() {
            self.inbox.questions.try_recv().into_iter().for_each(|it| self.accept(Input::Request(it)));
        }
        let mut size = 0;
        while self.requests.is_empty()
            && size < MAX_BATCH
            && let Ok(input) = self.inbox.inputs.try_recv()
        {
            size += match &input {
                Input::Worker(_, WorkerEvent::Message(FromWorker::Finished(reports))) => reports.len(),
                _ => 1,
            };
            self.accept(input);
        }
    }

    /// Deals with what needs no commit, and keeps the rest.
    fn accept(&mut self, input: Input) {
        match input {
            Input::Request(Request { work: Work::Question(question), reply, workflow, .. })
                if !self.is_engine_ahead && self.engine.is_loaded(workflow) =>
            {
                self.set_time();
                _ = reply.send(question(&self.engine).map_err(ApiError::from));
            }
            Input::Request(request) => self.requests.push_back(request),
            Input::Loaded(loaded) => self.take_loaded(*loaded),
            Input::Opened { connection, sender, is_embedded } => {
                self.connections.open(connection, sender, is_embedded)
            }
            Input::ReadLog { worker_id, ask, reply } => self.connections.ask_for_log(worker_id, ask, reply),
            Input::Worker(_, WorkerEvent::Message(FromWorker::Log { request_id, chunk })) => {
                self.connections.answer_log(request_id, chunk);
            }
            Input::Worker(connection, WorkerEvent::Message(FromWorker::Samples(samples))) => {
                if let Some(worker_id) = self.connections.get_mut(connection).and_then(|it| it.worker_id) {
                    self.app.series.append(worker_id, samples);
                }
            }
            Input::Worker(id, event) => {
                let Some(worker_id) = self.connections.get_mut(id).map(|it| it.worker_id) else { return };
                if !self.unstored.add(id, event) {
                    self.set_time();
                    self.connections.close(id);
                    worker_id.into_iter().for_each(|worker_id| self.engine.set_connected(worker_id, false));
                }
            }
        }
    }

    fn take_loaded(&mut self, loaded: Loaded) {
        let Some(requests) = self.loads.finish(&loaded) else { return };
        match loaded.loader {
            Ok(loader) => {
                self.parked.remove(loaded.workflow);
                self.engine.load_workflow(loader);
                self.put_first(requests);
            }
            Err(error) => {
                let error = ApiError::from(error);
                let (failed, others): (Vec<_>, _) =
                    requests.into_iter().partition(|request| request.requires == Requires::LoadedWorkflow);
                failed.into_iter().for_each(|request| _ = request.reply.send(Err(error.clone())));
                self.put_first(others);
            }
        }
    }

    fn put_first(&mut self, requests: Vec<Request>) {
        requests.into_iter().rev().for_each(|request| self.requests.push_front(request));
    }

    fn set_time(&mut self) {
        if let Some(step) = self.clock.take_step() {
            self.engine.shift_time(step);
        }
        self.engine.set_time(now());
    }

    /// Applies and stores what workers have said and what time has brought. Afterwards the engine is level
    /// with the store. It fails only if no single workflow is to blame.
    async fn store_news(&mut self) -> Result<(), StoreError> {
        loop {
            if self.is_engine_ahead {
                self.restore().await?;
            }
            self.set_time();
            self.is_engine_ahead = true;
            let unstored = std::mem::take(&mut self.unstored);
            for (connection, event) in unstored.events() {
                self.apply(*connection, event).await;
            }
            self.unstored = unstored;

            // Commit before acting: after a crash, no worker may run an attempt that the store has no record of.
            let (output, mut outbox) = (self.engine.conclude(), Outbox::default());
            let Err(error) = outbox.store(&self.app.store, &output).await else {
                outbox.keep(output);
                self.is_engine_ahead = false;
                carry_out(&self.app, &self.engine, &mut self.connections, outbox);
                self.unstored.clear().for_each(|connection| self.connections.close(connection));
                if std::mem::take(&mut self.is_stalled) {
                    tracing::warn!("results can be stored again");
                }
                return Ok(());
            };
            if error.is_passing() {
                return Err(error);
            }
            let culprits = failures::blame(&self.app.store, &self.engine, &output).await?;
            if culprits.is_empty() {
                return Err(error);
            }
            culprits.iter().for_each(|(workflow, cause)| self.parked.add(*workflow, cause));
        }
    }

    async fn restore(&mut self) -> Result<(), StoreError> {
        // Imports and runners may hold ids that are not stored yet.
        let last_given = WorkerId(self.engine.reserve_worker_ids(0).0 - 1);
        self.engine =
            failures::restore(&self.app, &mut self.connections, &mut self.parked, last_given).await?;
        self.is_engine_ahead = false;
        for workflow in self.loads.workflows() {
            let requests = self.loads.abandon(workflow);
            self.put_first(requests);
        }
        Ok(())
    }

    /// Fails the waiting requests, and returns when it is time to try again. A lasting error ends the server.
    async fn wait_out(&mut self, error: StoreError, attempt_took: Duration) {
        if !error.is_passing() {
            tracing::error!("the server stops, because nothing can be stored: {error}");
            self.connections.send_to_all(&ToWorker::Refused { reason: error.to_string() });
            self.app.stop_request.cancel();
        } else if !self.is_stalled {
            tracing::error!("no job starts until results can be stored: {error}");
        }
        self.is_stalled = true;
        let error = ApiError::from(error);
        self.requests.drain(..).for_each(|request| _ = request.reply.send(Err(error.clone())));

        // An attempt loads every active workflow again, which must not take all of a core.
        let [soon, later] = RETRY_DELAYS;
        let [soon, later] =
            [soon.max(attempt_took), later.max(attempt_took * 5)].map(|it| Instant::now() + it);
        while let deadline = (if self.requests.is_empty() { later } else { soon })
            && Instant::now() < deadline
            && !self.app.closing.is_cancelled()
        {
            self.receive(Some(deadline)).await;
        }
    }

    async fn apply(&mut self, id: ConnectionId, event: &WorkerEvent) {
        let Some(connection) = self.connections.get_mut(id) else { return };
        if let WorkerEvent::Message(FromWorker::Hello(hello)) = event {
            let is_embedded = connection.is_embedded;
            return match self.welcome(hello, is_embedded).await {
                Ok(worker_id) => self.connections.identify(id, worker_id),
                Err(error) => self.connections.send_on(id, ToWorker::Refused { reason: error.to_string() }),
            };
        }
        let Some(worker_id) = connection.worker_id else { return };
        let engine = &mut self.engine;
        let WorkerEvent::Message(message) = event else { return engine.set_connected(worker_id, false) };
        engine.heard_from(worker_id);
        match message {
            FromWorker::Started(starts) => {
                starts.iter().for_each(|&(attempt, at)| engine.started(worker_id, attempt, at))
            }
            FromWorker::Finished(reports) => engine.reported(worker_id, reports),
            FromWorker::Returned(attempts) => engine.returned(worker_id, attempts),
            FromWorker::ActionDone { action_id, error } => {
                engine.action_done(worker_id, *action_id, error.clone())
            }
            FromWorker::ActionInterrupted(action_id) => engine.action_interrupted(worker_id, *action_id),
            FromWorker::Draining => {
                connection.is_draining = true;
                engine.drain(worker_id);
            }
            FromWorker::Goodbye { usage, sample_count } => engine.goodbye(worker_id, *usage, *sample_count),
            FromWorker::Heartbeat
            | FromWorker::Hello(_)
            | FromWorker::Samples(_)
            | FromWorker::Log { .. } => {}
        }
    }

    async fn welcome(&mut self, hello: &Hello, is_embedded: bool) -> Result<WorkerId, ApiError> {
        if let Some(workflow) = hello.profile.workflow_id.filter(|&id| !self.engine.is_loaded(id)) {
            self.refuse_if_parked(workflow)?;
            // The worker's next messages need the workflow, so this load cannot go on beside the loop.
            let loader = self.app.store.begin().await?.load_workflow(workflow, now()).await?;
            self.engine.load_workflow(loader);
            let requests = self.loads.abandon(workflow);
            self.put_first(requests);
        }
        let mut hello = hello.clone();
        // The engine knows only of a workflow's own hooks, which rule out a backlog too.
        hello.profile.keeps_backlog &= self.app.options.hooks.hooks.is_empty();
        Ok(self.engine.hello(hello, is_embedded)?)
    }

    fn refuse_if_parked(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        self.parked.reason(workflow).map_or(Ok(()), |reason| Err(ApiError::conflict(reason)))
    }

    async fn serve_next_request(&mut self) {
        let Some(request) = self.requests.pop_front() else { return };
        let Request { workflow, requires, .. } = request;
        let needs_load = requires == Requires::LoadedWorkflow && !self.engine.is_loaded(workflow);
        let may_unpark = matches!(request.work, Work::Command(_)) && !request.has_waited_for_load;
        if needs_load
            && !may_unpark
            && let Err(refusal) = self.refuse_if_parked(workflow)
        {
            return drop(request.reply.send(Err(refusal)));
        }
        if needs_load || self.loads.is_loading(workflow) {
            return self.loads.wait(&self.app, request);
        }
        let outcome = match request.work {
            Work::Question(question) => question(&self.engine).map_err(ApiError::from),
            Work::Command(command) => self.execute(workflow, requires, command).await,
        };
        _ = request.reply.send(outcome);
    }

    async fn execute(
        &mut self,
        workflow: WorkflowId,
        requires: Requires,
        command: Box<dyn AnyCommand>,
    ) -> Result<AnyReply, ApiError> {
        let store = self.app.store.begin().await?;
        if requires == Requires::StoredWorkflow && !self.engine.is_loaded(workflow) {
            store.ensure_visible(workflow).await?;
        }
        let mut outbox = Outbox::default();
        let mut cx = Context {
            workflow,
            store: &store,
            options: &self.app.options,
            engine: &mut self.engine,
            outbox: &mut outbox,
            has_changed_engine: &mut self.is_engine_ahead,
        };
        let applied = AssertUnwindSafe(command.run(&mut cx)).catch_unwind().await;
        let reply = applied.unwrap_or_else(|_| Err(ApiError::internal("a command panicked")))?;
        let has_changed_records = store.has_written();
        cx.flush().await?;
        store.commit().await?;
        self.is_engine_ahead = false;

        let is_published =
            outbox.effects.iter().any(|it| matches!(it, Effect::Publish(id, _) if *id == workflow));
        if has_changed_records && !is_published {
            outbox.effects.push(Effect::Publish(workflow, Vec::new()));
        }
        carry_out(&self.app, &self.engine, &mut self.connections, outbox);
        Ok(reply)
    }
}
