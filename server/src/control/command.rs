//! What a command is, and what it works on.

use std::any::Any;

use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use weft_engine::{Effect, Engine, JobTransition, Output, Refusal};
use weft_model::{WorkflowId, protocol::Assignment};
use weft_store::{Store, StoreError, Transaction};

use crate::{ApiError, ServerOptions, now};

/// One change of a workflow. It takes effect whole, in one transaction, or not at all.
///
/// Nothing else changes while it runs, so what it reads stays true. Every workflow waits for it, so it calls
/// no program and looks at no file. After a failure the engine is loaded again if it had been changed, which is
/// slow: check and write the store first, and change the engine last.
pub(crate) trait Command: Send + 'static {
    type Reply: Send + 'static;
    const REQUIRES: Requires = Requires::LoadedWorkflow;

    fn apply(self, cx: &mut Context<'_>) -> impl Future<Output = Result<Self::Reply, ApiError>> + Send;
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Requires {
    LoadedWorkflow,
    /// It changes only records that the engine does not hold.
    StoredWorkflow,
    /// It concerns the workers.
    Nothing,
}

pub(crate) struct Context<'a> {
    pub workflow: WorkflowId,
    pub store: &'a Transaction,
    pub options: &'a ServerOptions,
    pub(super) engine: &'a mut Engine,
    pub(super) outbox: &'a mut Outbox,
    pub(super) has_changed_engine: &'a mut bool,
}

impl Context<'_> {
    pub fn engine(&self) -> &Engine {
        self.engine
    }

    /// `change` makes one call of the engine, so that a refusal leaves nothing changed.
    pub fn change<T>(
        &mut self,
        change: impl FnOnce(&mut Engine, WorkflowId) -> Result<T, Refusal>,
    ) -> Result<T, ApiError> {
        let had_changed = std::mem::replace(self.has_changed_engine, true);
        Ok(change(self.engine, self.workflow).inspect_err(|_| *self.has_changed_engine = had_changed)?)
    }

    /// Writes what the engine has decided so far, so that the command's next queries see it.
    pub async fn flush(&mut self) -> Result<(), StoreError> {
        let output = self.engine.conclude();
        *self.has_changed_engine |= !(output.changes.is_empty() && output.effects.is_empty());
        self.outbox.store(self.store, &output).await?;
        self.outbox.keep(output);
        Ok(())
    }

    /// For a command that has rewritten many jobs in the store. Flush before it, if the engine was changed.
    pub async fn reload(&mut self) -> Result<(), StoreError> {
        let loader = self.store.load_workflow(self.workflow, now()).await?;
        *self.has_changed_engine = true;
        self.engine.load_workflow(loader);
        Ok(())
    }

    /// Fails unless the workflow may have so many more jobs.
    pub fn check_room_for(&self, new_jobs: usize) -> Result<(), ApiError> {
        let (workflow, most) = (self.workflow, self.options.spec_limits().max_jobs);
        if self.engine.counts(workflow)?.total() + new_jobs as u64 > most.into() {
            let cure = "start another, or raise the server's --max-jobs";
            return Err(ApiError::invalid(format!("workflow {workflow} may have {most} jobs; {cure}")));
        }
        Ok(())
    }
}

/// What is sent and published once the transaction is committed.
#[derive(Default)]
pub(super) struct Outbox {
    pub effects: Vec<Effect>,
    pub transitions: Vec<JobTransition>,
    /// One for each [`Effect::Assign`].
    pub assignments: Vec<Assignment>,
}

impl Outbox {
    pub async fn store(&mut self, store: &Store, output: &Output) -> Result<(), StoreError> {
        let dispatches = output.dispatches().cloned().collect();
        self.assignments.extend(store.store_changes(now(), &output.changes, dispatches).await?);
        Ok(())
    }

    pub fn keep(&mut self, output: Output) {
        self.effects.extend(output.effects);
        self.transitions.extend(output.transitions);
    }
}

/// The reply of a command or a question, on its way through the loop.
pub(super) type AnyReply = Box<dyn Any + Send>;

/// Lets commands of all types share one queue.
pub(super) trait AnyCommand: Send {
    fn run<'a>(self: Box<Self>, cx: &'a mut Context<'_>) -> BoxFuture<'a, Result<AnyReply, ApiError>>;
}

impl<C: Command> AnyCommand for C {
    fn run<'a>(self: Box<Self>, cx: &'a mut Context<'_>) -> BoxFuture<'a, Result<AnyReply, ApiError>> {
        (*self).apply(cx).map_ok(|reply| Box::new(reply) as AnyReply).boxed()
    }
}
