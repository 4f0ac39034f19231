//! Firing `schedule_nodes` actions.

use serde_json::json;
use weft_model::{
    actions::SchedulerType,
    protocol::Folders,
    slurm::{Errand, Invocation},
};
use weft_store::slurm::{NodeAction, Order, TokenTerm};

use super::{
    Result,
    submitted::{FailureKind, Submitted},
};
use crate::{ApiError, now};

/// More workers than this on one host are a slip of the pen.
const MOST_LOCAL_WORKERS: u32 = 1024;

fn order_of(action: &NodeAction) -> Order {
    Order {
        action_id: Some(action.id),
        count: action.work.num_allocations,
        one_worker_per_node: action.work.start_one_worker_per_node,
        max_parallel_jobs: action.work.max_parallel_jobs,
        ..Order::default()
    }
}

impl Submitted<'_> {
    pub async fn node_actions(&self, kind: SchedulerType) -> Result<Vec<NodeAction>> {
        let mut actions = self.app.store.node_actions(self.id).await?;
        actions.retain(|action| action.work.scheduler_type == kind);
        Ok(actions)
    }

    async fn due_actions(&self, kind: SchedulerType) -> Result<Vec<NodeAction>> {
        let mut actions = self.node_actions(kind).await?;
        actions.retain(|action| action.is_due && !action.is_executed && self.has_work());
        Ok(actions)
    }

    pub async fn fire_due_actions(&mut self) -> Result<()> {
        for action in self.due_actions(SchedulerType::Slurm).await? {
            let scheduler_id = action.work.scheduler_id.unwrap_or_default();
            match self.order(scheduler_id, order_of(&action), Some(action.id)).await {
                Err(error) if error.status.is_client_error() => {
                    self.back_off(FailureKind::Submission, error.to_string()).await?
                }
                ordered => ordered?,
            }
        }
        Ok(())
    }

    /// For ready jobs that have outlived their allocations: repeats the actions that asked for those.
    pub async fn repeat_actions(&mut self) -> Result<()> {
        let mut fired = self.node_actions(SchedulerType::Slurm).await?;
        fired.retain(|action| action.is_executed);
        let mut jobs = vec![0; fired.len()];
        for class in self.app.control.demand(self.id).await? {
            let serves = |action: &NodeAction| {
                let id = action.work.scheduler_id;
                class.scheduler_id.is_none_or(|own| Some(own) == id)
                    && self
                        .scheduler(id.unwrap_or_default())
                        .is_ok_and(|it| it.misfit(&class.resources).is_none())
            };
            if let Some(position) = fired.iter().rposition(serves) {
                jobs[position] += class.ready_jobs;
            }
        }
        for (action, jobs) in fired.iter().zip(jobs).filter(|(_, jobs)| *jobs > 0) {
            let count = u64::from(action.work.num_allocations).min(jobs) as u32;
            let order = Order { action_id: None, count, ..order_of(action) };
            self.order(action.work.scheduler_id.unwrap_or_default(), order, None).await?;
        }
        Ok(())
    }

    /// Fires the actions of the type `local`, wherever the workflow has been asked to run.
    pub async fn start_local_workers(&self) -> Result<()> {
        let Some(placement) = &self.progress.placement else { return Ok(()) };
        for action in self.due_actions(SchedulerType::Local).await? {
            if !self.app.store.claim_node_action(action.id, now()).await? {
                continue;
            }
            let count = action.work.num_allocations.min(MOST_LOCAL_WORKERS);
            if let Err(error) = self.start_workers(count, &placement.folders, &action).await {
                let message = format!("action {} cannot start a worker: {error}", action.id);
                tracing::warn!("{message}");
                let event = json!({"category": "action", "severity": "error", "message": message});
                self.app.store.add_event(self.id, &event).await?;
            }
        }
        Ok(())
    }

    async fn start_workers(&self, count: u32, folders: &Folders, action: &NodeAction) -> Result<()> {
        let term = TokenTerm::Run(self.progress.run_id);
        let mut arguments =
            self.worker_command(term, &folders.output_dir, action.work.max_parallel_jobs).await?;
        if self.record.delegate.is_some() {
            // The user's process may be on another host.
            let listener = self.app.worker_listener().await?;
            arguments.extend([
                format!("--url={}", listener.url),
                format!("--fingerprint={}", listener.fingerprint),
            ]);
        } else {
            arguments.push(format!("--url={}", self.app.url));
        }
        let (program, environment) = (arguments.remove(0), self.slurm().environment().clone());
        let invocation = Invocation {
            program,
            arguments,
            environment,
            unset: Vec::new(),
            folder: Some(folders.work_dir.clone()),
        };
        let log = format!("{}/local_workers_wf{}.log", folders.output_dir, self.id);
        let start = Errand::Start { invocation, log };
        for _ in 0..count {
            self.have_done(start.clone()).await.map_err(ApiError::unavailable)?;
        }
        Ok(())
    }
}
