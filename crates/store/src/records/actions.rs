//! Actions, as the API shows them.

use weft_model::{
    ActionId, JobId, JobStatus, WorkerId, WorkflowId,
    actions::{ActionWork, SchedulerType, Trigger},
    ranges::Ranges,
    records::{WorkflowAction, rfc3339},
};

use super::check_text;
use crate::{
    RecordKind, Result, Store, StoreError, Transaction,
    listing::{Row, Selection},
};

impl Store {
    /// All of a workflow's actions by id, or only those that are due and not executed.
    pub async fn workflow_actions(
        &self,
        workflow: WorkflowId,
        only_pending: bool,
    ) -> Result<Vec<WorkflowAction>> {
        let sql = "SELECT * FROM actions WHERE workflow_id = ? AND (NOT ? OR (is_due AND NOT is_executed)) ORDER BY id";
        let mut actions = Vec::new();
        for row in self.rows(sql, values![workflow, only_pending]).await? {
            actions.push(self.read_action(&row).await?);
        }
        Ok(actions)
    }

    pub async fn workflow_action(&self, workflow: WorkflowId, id: ActionId) -> Result<WorkflowAction> {
        let rows = self
            .rows("SELECT * FROM actions WHERE workflow_id = ? AND id = ?", values![workflow, id])
            .await?;
        self.read_action(rows.first().ok_or(RecordKind::ACTION.not_found(id.0))?).await
    }

    async fn read_action(&self, row: &Row) -> Result<WorkflowAction> {
        let (workflow_id, trigger_type): (_, Trigger) = (row.workflow()?, row.word("trigger_type")?);
        let jobs: Ranges = row.json("job_ids")?;
        let required_triggers = jobs.len().max(1);
        let trigger_count = match row.get("is_due")? {
            true => required_triggers,
            false if trigger_type.selects_jobs() => {
                self.count_triggers(workflow_id, trigger_type, &jobs).await?
            }
            false => 0,
        };
        Ok(WorkflowAction {
            id: ActionId(row.get("id")?),
            workflow_id,
            trigger_type,
            work: serde_json::from_str(row.get("work")?)?,
            job_ids: jobs.iter().map(JobId).collect(),
            trigger_count,
            required_triggers,
            executed: row.get("is_executed")?,
            executed_at: row.get::<Option<i64>>("executed_at")?.map(rfc3339),
            executed_by: row.get::<Option<i64>>("executed_by")?.map(WorkerId),
            persistent: row.get("is_persistent")?,
            is_recovery: row.get("is_recovery")?,
        })
    }

    async fn count_triggers(&self, workflow: WorkflowId, trigger: Trigger, jobs: &Ranges) -> Result<u64> {
        let counts = |status: &JobStatus| match trigger {
            Trigger::OnJobsReady => !matches!(status, JobStatus::Uninitialized | JobStatus::Blocked),
            _ => status.is_finished() || *status == JobStatus::Disabled,
        };
        let statuses: Vec<_> = JobStatus::ALL.into_iter().filter(counts).collect();
        self.count(
            &Selection::in_workflow(RecordKind::JOB, workflow)
                .within(Some(jobs))
                .with_statuses(Some(&statuses)),
        )
        .await
    }
}

impl Transaction {
    pub async fn create_action(&self, action: &WorkflowAction) -> Result<ActionId> {
        let WorkflowAction { workflow_id, trigger_type, work, persistent, is_recovery, .. } = action;
        self.check_work(*workflow_id, work).await?;
        let jobs: Ranges = action.job_ids.iter().map(|id| id.0).collect();
        if jobs.is_empty() == trigger_type.selects_jobs() {
            let rule = if jobs.is_empty() { "needs" } else { "takes no" };
            return Err(StoreError::Invalid(format!(
                "the trigger {} {rule} `job_ids`",
                trigger_type.as_str()
            )));
        }
        let known = Selection::in_workflow(RecordKind::JOB, *workflow_id).within(Some(&jobs));
        let known: Ranges = self.ids(&known).await?.into_iter().collect();
        if let Some(id) = jobs.iter().find(|id| !known.contains(*id)) {
            return Err(StoreError::Invalid(format!(
                "`job_ids` names job {id}, which workflow {workflow_id} does not have"
            )));
        }
        let sql = "INSERT INTO actions (workflow_id, trigger_type, work, job_ids, is_persistent, is_recovery)
                   VALUES (?, ?, ?, ?, ?, ?) RETURNING id";
        let values = values![workflow_id, trigger_type, work, jobs, persistent, is_recovery];
        self.insert_returning(sql, values).await.map(ActionId)
    }

    /// Marks it as executed, and says whether it had not been. A persistent one can be claimed any number of times.
    pub async fn claim_for_runner(
        &self,
        workflow: WorkflowId,
        id: ActionId,
        by: Option<WorkerId>,
    ) -> Result<bool> {
        let sql = "UPDATE actions SET is_executed = NOT is_persistent, executed_at = ?, executed_by = ?
                   WHERE workflow_id = ? AND id = ? AND (is_persistent OR NOT is_executed)";
        Ok(self.edit(sql, values![crate::create::now(), by, workflow, id]).await? > 0)
    }

    pub async fn update_action(&self, workflow: WorkflowId, id: ActionId, work: &ActionWork) -> Result<()> {
        self.check_work(workflow, work).await?;
        let sql = "UPDATE actions SET work = ? WHERE workflow_id = ? AND id = ?";
        self.edit(sql, values![work, workflow, id]).await.map(drop)
    }

    async fn check_work(&self, workflow: WorkflowId, work: &ActionWork) -> Result<()> {
        let invalid = |message: &str| Err(StoreError::Invalid(message.to_owned()));
        match work {
            ActionWork::RunCommands { commands } if commands.is_empty() => {
                invalid("`commands` cannot be empty")
            }
            ActionWork::RunCommands { commands } => {
                commands.iter().try_for_each(|text| check_text("commands", text))
            }
            ActionWork::ScheduleNodes(nodes)
                if nodes.num_allocations == 0 || nodes.max_parallel_jobs == Some(0) =>
            {
                invalid("`num_allocations` and `max_parallel_jobs` must be at least 1")
            }
            ActionWork::ScheduleNodes(nodes) => match nodes.scheduler_id {
                Some(scheduler) => self.check_belongs(RecordKind::SCHEDULER, scheduler, workflow).await,
                None if nodes.scheduler_type == SchedulerType::Slurm => {
                    invalid("the type slurm needs a `scheduler_id`")
                }
                None => Ok(()),
            },
        }
    }

    pub async fn delete_action(&self, workflow: WorkflowId, id: ActionId) -> Result<()> {
        match self.delete_records(RecordKind::ACTION, workflow, Some(id.0)).await? {
            0 => Err(RecordKind::ACTION.not_found(id.0)),
            _ => Ok(()),
        }
    }
}
