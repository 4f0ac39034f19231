//! Workflows whose server runs in their allocations. Whichever allocation holds the database serves the
//! others, and between allocations any command may open it.

use std::time::Duration;

use weft_model::{
    AllocationId,
    slurm::{AllocationStatus, Submitter},
};
use weft_store::slurm::Tracked;

use super::{Result, SLURM_LAG, accounting, load_workflows, polling, round, submitted::Submitted};
use crate::{ApiError, AppState};

/// A slow controller must not hold up every command.
const CATCH_UP_TIME: Duration = Duration::from_secs(10);

/// Asks Slurm what has become of such allocations, since no server may have watched them.
pub(super) async fn catch_up(app: &AppState) -> Result<()> {
    let memory = &mut *app.dispatcher.memory.lock().await;
    let mut workflows = load_workflows(app, app.store.workflows_to_dispatch().await?).await?;
    // The command that started this server may end before the first round.
    memory.stay = workflows.iter().any(Submitted::needs_server).then(|| app.clients.enter());
    workflows.retain(Submitted::is_hosted);
    let queries = async {
        polling::poll(memory, &mut workflows, 0).await?;
        accounting::fetch(memory, &mut workflows, 0).await
    };
    tokio::time::timeout(CATCH_UP_TIME, queries).await.unwrap_or(Ok(()))?;
    workflows.iter().for_each(Submitted::hand_over_if_awaited);
    Ok(())
}

impl AppState {
    /// Waits until an allocation has started whose own server needs this one's database.
    pub async fn wanted_by_allocation(&self) {
        self.dispatcher.handover.cancelled().await;
    }

    /// The last duties of a server whose own worker has left: to fetch the figures of its steps, and to ask
    /// for what the workflow needs next. `is_final` says that Slurm will not start the allocation again.
    pub async fn leave_allocation(&self, id: AllocationId, is_final: bool) -> Result<()> {
        tokio::time::sleep(Duration::from_millis(SLURM_LAG.unsigned_abs())).await;
        let mut memory = self.dispatcher.take_turn().await;
        let mut own = self.store.allocation(id).await?;
        let mut workflow = Submitted::load(self, own.record.workflow_id).await?;
        if is_final && own.is_live() && workflow.live_workers_in(id).next().is_none() {
            own.record.slurm_state = None;
            workflow.close(own.clone(), AllocationStatus::Complete).await?;
            workflow.judge_automatic(&own).await?;
        }
        accounting::fetch(&mut memory, &mut [workflow], 0).await?;
        drop(memory);
        round(self).await.map(drop)
    }
}

impl Submitted<'_> {
    pub fn is_hosted(&self) -> bool {
        self.record.submitter.server_in_allocation == Some(true)
    }

    /// Whether this server runs in the allocation.
    pub fn is_own(&self, allocation: &Tracked) -> bool {
        self.app.options.slurm_job_id.is_some_and(|id| id == allocation.record.scheduler_id)
    }

    pub fn hand_over_if_awaited(&self) {
        let is_waiting =
            |it: &Tracked| it.tracking.hosts_server && it.record.status == AllocationStatus::Active;
        if self.app.options.slurm_job_id.is_none() && self.live().any(is_waiting) {
            self.app.dispatcher.handover.cancel();
        }
    }

    /// A lasting server may have other work and other users, so no submission takes its database from it.
    pub fn check_hosting(&self, given: &Submitter) -> Result<()> {
        if given.server_in_allocation == Some(true) && !self.is_hosted() && !self.app.options.is_temporary() {
            return Err(ApiError::invalid(format!(
                "a lasting server holds {}, so no allocation could serve it; end that one with \
                 `weft server stop`, or name another database with --db",
                self.app.options.db.display()
            )));
        }
        Ok(())
    }
}
