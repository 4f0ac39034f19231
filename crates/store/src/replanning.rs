//! A workflow's open jobs, and the new schedulers that are planned for them.

use std::collections::BTreeMap;

use weft_model::{
    JobId, JobStatus, WorkflowId,
    actions::{ActionWork, ScheduleNodes, Trigger},
    ranges::Ranges,
    settings::SchedulerConfig,
};

use crate::{
    Link, RecordKind, Result, Store, Transaction,
    create::now,
    links::reserve_ids,
    listing::{Selection, statement, status_of},
};

/// The jobs that have not completed, in the order of their ids.
#[derive(Debug, Default)]
pub struct OpenJobs {
    pub jobs: Vec<OpenJob>,
    /// The shared sets that they wait for, by id.
    pub sets: BTreeMap<i64, Ranges>,
}

#[derive(Debug)]
pub struct OpenJob {
    pub id: JobId,
    pub status: JobStatus,
    pub needs: JobNeeds,
    /// Its labels or its back end keep it out of allocations.
    pub goes_elsewhere: bool,
    /// Ids of jobs and, as negative numbers, of sets.
    pub depends_on: Vec<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct JobNeeds {
    pub requirements_id: i64,
    pub scheduler_id: Option<i64>,
    /// What a retry has raised them to.
    pub memory_bytes: Option<u64>,
    pub runtime_seconds: Option<u64>,
}

pub struct NewScheduler {
    pub config: SchedulerConfig,
    /// Its `scheduler_id` is filled in.
    pub request: ScheduleNodes,
    pub job_ids: Vec<i64>,
    /// The request is due once these are ready.
    pub earliest_job_ids: Ranges,
}

impl Store {
    /// With the completed jobs among `also`.
    pub async fn open_jobs(&self, workflow: WorkflowId, also: &[JobId]) -> Result<OpenJobs> {
        let is_open = format!(
            "x.status <> {} OR x.id IN (SELECT value FROM json_each(?))",
            JobStatus::Completed.code()
        );
        let selection = Selection::in_workflow(RecordKind::JOB, workflow).filter(&is_open, Some(also));
        let columns = "x.id, x.status, x.requirements_id, x.scheduler_id, x.memory_bytes, x.runtime_seconds,
                       json(ifnull(x.labels, '[]')), json(ifnull(x.depends_on, '[]'))";
        let mut open = OpenJobs::default();
        let keep = |(
            id,
            status,
            requirements_id,
            scheduler_id,
            memory_bytes,
            runtime_seconds,
            labels,
            depends_on,
        )| {
            let needs = JobNeeds { requirements_id, scheduler_id, memory_bytes, runtime_seconds };
            open.jobs.push(OpenJob {
                id,
                status: status_of(status)?,
                needs,
                goes_elsewhere: !weft_model::backends::suits_any_worker(Vec::as_slice(&labels)),
                depends_on,
            });
            Ok(())
        };
        self.scan::<(_, _, _, _, _, _, Vec<String>, _)>(&selection, columns, keep).await?;
        open.sets.extend(self.sets(workflow, Link::DependsOn).await?.0);
        Ok(open)
    }
}

impl Transaction {
    /// Retires the Slurm actions that have not fired, and adds the schedulers with actions of their own.
    /// The engine must then read the workflow again.
    pub async fn replace_schedulers(&self, workflow: WorkflowId, schedulers: &[NewScheduler]) -> Result<()> {
        let mut transaction = self.write().await?;
        let retire = "UPDATE actions SET is_executed = 1, executed_at = ?
                      WHERE workflow_id = ? AND NOT is_executed AND work ->> '$.action_config.scheduler_type' = 'slurm'";
        statement(retire, values![now(), workflow]).execute(&mut *transaction).await?;
        let first_id = reserve_ids(&mut transaction, "slurm_schedulers", schedulers.len()).await?;
        for (id, scheduler) in (first_id..).zip(schedulers) {
            let sql = "INSERT INTO slurm_schedulers (id, workflow_id, config) VALUES (?, ?, ?)";
            statement(sql, values![id, workflow, scheduler.config]).execute(&mut *transaction).await?;
            let work = ActionWork::ScheduleNodes(ScheduleNodes {
                scheduler_id: Some(id),
                ..scheduler.request.clone()
            });
            let sql = "INSERT INTO actions (workflow_id, trigger_type, work, job_ids, is_recovery) VALUES (?, ?, ?, ?, 1)";
            let action = values![workflow, Trigger::OnJobsReady, work, scheduler.earliest_job_ids];
            statement(sql, action).execute(&mut *transaction).await?;
        }
        transaction.commit().await?;
        for (id, scheduler) in (first_id..).zip(schedulers) {
            self.edit_in_turns(&format!("UPDATE jobs SET scheduler_id = {id}"), &scheduler.job_ids).await?;
        }
        Ok(())
    }
}
