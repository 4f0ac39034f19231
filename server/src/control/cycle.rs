//! The loop itself: take a batch of inputs, let the engine decide, commit, and only then act.

use std::{collections::BTreeSet, time::Duration};

use futures_util::future::BoxFuture;
use weft_engine::{Effect, Engine, Output};
use weft_model::{
    Millis, WorkerId, WorkflowId,
    attempts::Attempt,
    protocol::{Assignment, FromWorker, Hello, ToWorker},
};
use weft_store::{Amendment, StoreError};

use super::{
    Freshness, Inbox, Input, Request, Turn,
    connections::{ConnectionId, Connections, WorkerEvent},
};
use crate::{ApiError, AppState, access::Grant, now};

/// In messages and reports. It keeps one transaction short however many workers report at once.
const MAX_BATCH: usize = 250;

const RETRY_AFTER: Duration = Duration::from_secs(1);

struct ControlLoop {
    app: AppState,
    engine: Engine,
    connections: Connections,
    /// What workers have said and the store does not yet hold. It is applied again after a failed commit.
    unstored: Vec<(ConnectionId, WorkerEvent)>,
    /// A commit has failed, so the engine is ahead of the store and must be loaded again.
    has_failed: bool,
}

/// Restores the engine from the store, and starts the loop.
pub(crate) async fn start(app: &AppState, inbox: Inbox) -> Result<(), StoreError> {
    let leftovers = app.store.hidden_workflows().await?;
    app.store.fail_interrupted_tasks().await?;
    let mut connections = Connections::default();
    let engine = restore(app, &mut connections).await?;
    let control_loop =
        ControlLoop { app: app.clone(), engine, connections, unstored: Vec::new(), has_failed: false };
    let running = app.keep_running("control loop", control_loop.run(inbox));
    // A server is of no use without its loop. The store holds all that a restart needs.
    let stop_request = app.stop_request.clone();
    tokio::spawn(async move {
        _ = running.await;
        stop_request.cancel();
    });
    leftovers.into_iter().for_each(|workflow| app.purge_in_background(workflow));
    Ok(())
}

async fn restore(app: &AppState, connections: &mut Connections) -> Result<Engine, StoreError> {
    let (workers, last_worker_id) = app.store.load_workers().await?;
    let lease_ms =
        Millis::try_from(app.options.lease.as_millis()).unwrap_or(Millis::MAX).min(Millis::MAX / 4);
    let mut active: BTreeSet<_> =
        workers.iter().flat_map(|worker| &worker.stints).map(|stint| stint.workflow_id).collect();
    if !app.options.no_worker {
        active.extend(app.store.workflows_on_server().await?);
    }
    let mut loaders = Vec::new();
    for workflow in active {
        loaders.push(app.store.load_workflow(workflow, now()).await?);
    }

    let mut engine = Engine::new(now(), lease_ms, last_worker_id);
    let mut dead: BTreeSet<_> =
        workers.iter().filter(|worker| worker.is_embedded).map(|worker| worker.id).collect();
    workers.into_iter().for_each(|worker| engine.load_worker(worker));
    loaders.into_iter().for_each(|loader| engine.load_workflow(loader));
    connections.forget_workers(|worker_id| engine.knows(worker_id));
    for (worker_id, connection) in connections.identified() {
        dead.remove(&worker_id);
        engine.set_connected(worker_id, true);
        if connection.is_draining {
            engine.drain(worker_id);
        }
    }
    dead.into_iter().for_each(|worker_id| engine.declare_lost(worker_id));
    Ok(engine)
}

impl ControlLoop {
    async fn run(mut self, Inbox(mut inbox, mut questions): Inbox) {
        let closing = self.app.closing.clone();
        let mut first = None;
        loop {
            let (mut request, mut size) = (None, 0);
            // A question has a turn of its own, in which there is next to nothing to commit.
            if let Ok(question) = questions.try_recv() {
                self.turn(Some(question)).await;
            }
            // A request ends the batch, so that it is answered as soon as it is stored.
            while request.is_none()
                && size < MAX_BATCH
                && let Some(input) = first.take().or_else(|| inbox.try_recv().ok())
            {
                size += match &input {
                    Input::Worker(_, WorkerEvent::Message(FromWorker::Finished(reports))) => reports.len(),
                    _ => 1,
                };
                request = self.accept(input);
            }
            self.turn(request).await;
            if closing.is_cancelled() && (inbox.is_empty() || self.has_failed) {
                return;
            }
            if self.has_failed {
                tokio::time::sleep(RETRY_AFTER / 10).await;
            }
            let until_tick =
                self.engine.next_tick().map(|due| Duration::from_millis((due - now()).max(0).unsigned_abs()));
            let pause = if self.has_failed { Some(RETRY_AFTER) } else { until_tick };
            tokio::select! {
                biased;
                input = inbox.recv() => first = input,
                question = questions.recv() => first = question.map(Input::Request),
                () = closing.cancelled() => {}
                () = tokio::time::sleep(pause.unwrap_or_default()), if pause.is_some() => {}
            }
        }
    }

    /// Deals with what needs no commit, and keeps the rest for the turn.
    fn accept(&mut self, input: Input) -> Option<Request> {
        match input {
            Input::Request(request) => return Some(request),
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
            Input::Worker(_, WorkerEvent::Message(FromWorker::Heartbeat)) if self.has_failed => {}
            Input::Worker(connection, event) => self.unstored.push((connection, event)),
        }
        None
    }

    async fn turn(&mut self, mut request: Option<Request>) {
        let was_failing = self.has_failed;
        let mut amendments = Vec::new();
        let edit = request.as_mut().and_then(|request| request.edit.take());
        let needs = request.as_ref().and_then(|request| request.needs);
        let prepared = self.prepare(needs, edit).await;
        let prepared = prepared.map_err(ApiError::from);
        let turn = Turn { engine: &mut self.engine, amendments: &mut amendments };
        let reply = request.map(|request| (request.work)(prepared.map(|()| turn)));
        let committed = if self.has_failed { Ok(()) } else { self.conclude(amendments).await };

        match &committed {
            Err(error) if !was_failing => {
                tracing::error!("no job starts until results can be stored: {error}")
            }
            Ok(()) if was_failing && !self.has_failed => tracing::warn!("results can be stored again"),
            _ => {}
        }
        self.has_failed |= committed.is_err();
        if let Some(reply) = reply {
            reply(committed.map_err(ApiError::from));
        }
    }

    /// Brings the engine to where a request can work on it. Workers' news comes after this, so that the
    /// engine is level with the store whenever a workflow is read again.
    async fn prepare(
        &mut self,
        needs: Option<(WorkflowId, Freshness)>,
        edit: Option<BoxFuture<'static, ()>>,
    ) -> Result<(), StoreError> {
        if self.has_failed {
            self.engine = restore(&self.app, &mut self.connections).await?;
            self.has_failed = false;
        }
        if let Some(edit) = edit {
            edit.await;
        }
        self.engine.set_time(now());
        let loaded = match needs {
            Some((workflow, freshness)) => self.load(workflow, freshness).await,
            None => Ok(()),
        };
        let unstored = std::mem::take(&mut self.unstored);
        for (connection, event) in &unstored {
            self.apply(*connection, event).await;
        }
        self.unstored = unstored;
        loaded
    }

    async fn load(&mut self, workflow: WorkflowId, freshness: Freshness) -> Result<(), StoreError> {
        if freshness == Freshness::Reloaded || !self.engine.is_loaded(workflow) {
            self.engine.load_workflow(self.app.store.load_workflow(workflow, now()).await?);
        }
        Ok(())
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
        if let Some(workflow) = hello.profile.workflow_id {
            self.load(workflow, Freshness::AsLoaded).await?;
        }
        let mut hello = hello.clone();
        // The engine knows only of a workflow's own hooks, which rule out a backlog too.
        hello.profile.keeps_backlog &= self.app.options.hooks.hooks.is_empty();
        Ok(self.engine.hello(hello, is_embedded)?)
    }

    async fn conclude(&mut self, amendments: Vec<Amendment>) -> Result<(), StoreError> {
        let Output { changes, effects, passages } = self.engine.conclude();
        let dispatches = effects.iter().filter_map(|effect| match effect {
            Effect::Assign(_, dispatch) => Some(dispatch.clone()),
            _ => None,
        });
        // Commit before acting: after a crash, no worker may run an attempt that the store has no record of.
        let assignments = self.app.store.commit(now(), amendments, changes, dispatches.collect()).await?;
        self.app.tell_hooks(&self.engine, &effects, &passages);
        self.carry_out(effects, assignments);
        for (connection, event) in self.unstored.drain(..) {
            if let WorkerEvent::Closed = event {
                self.connections.close(connection);
            }
        }
        Ok(())
    }

    fn carry_out(&mut self, effects: Vec<Effect>, assignments: Vec<Assignment>) {
        let keys = &self.app.keys;
        let token_for = |attempt: Attempt| keys.token(Grant::Job(attempt));
        let mut assignments =
            assignments.into_iter().map(|it| Assignment { token: token_for(it.attempt), ..it });
        let mut effects = effects.into_iter().peekable();
        while let Some(effect) = effects.next() {
            match effect {
                Effect::Send(worker_id, message) => self.connections.send(worker_id, message),
                Effect::Assign(worker_id, _) => {
                    let is_for_same =
                        |next: &Effect| matches!(next, Effect::Assign(other, _) if *other == worker_id);
                    let count = 1 + std::iter::from_fn(|| effects.next_if(is_for_same)).count();
                    let pass = |job| self.app.pass_by_hooks(&self.engine, worker_id, job);
                    let passed: Vec<_> = assignments.by_ref().take(count).filter_map(pass).collect();
                    if !passed.is_empty() {
                        self.connections.send(worker_id, ToWorker::Assign(passed));
                    }
                }
                Effect::RunAction { worker_id, workflow_id, action_id, commands } => {
                    let token = keys.token(Grant::Action(workflow_id, action_id, worker_id));
                    self.connections
                        .send(worker_id, ToWorker::RunAction { workflow_id, action_id, commands, token });
                }
                Effect::Disconnect(worker_id) => self.connections.disconnect(worker_id),
                Effect::Publish(workflow_id, happenings) => self.app.updates.publish(workflow_id, happenings),
            }
        }
    }
}
