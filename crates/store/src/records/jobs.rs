//! Jobs.

use serde_json::Value;
use weft_engine::StoredJob;
use weft_model::{
    GroupId, JobId, JobStatus, WorkerId, WorkflowId,
    protocol::WorkerProfile,
    records::{Job, JobFilter, Page, Paging, Parameters, RunningJob, rfc3339},
};

use super::{Link, check_text, job_filter, relationships::check_link_count, workers::worker_type};
use crate::{
    RecordKind, Result, Store, StoreError, Transaction,
    building::stored_job,
    listing::{Record, Row, Selection},
};

/// Reads the columns `parameter_names` and `parameters`.
pub(crate) fn parameters(row: &Row) -> Result<Parameters> {
    let (names, values): (Vec<String>, Vec<Value>) = (row.json("parameter_names")?, row.json("parameters")?);
    Ok(names.into_iter().zip(values).collect())
}

impl Record for Job {
    const KIND: RecordKind = RecordKind::JOB;
    const COLUMNS: &str = "x.*, g.name AS group_name, g.parameter_names,
        json_patch(coalesce(w.settings -> '$.env', '{}'), coalesce(x.env, '{}')) AS whole_env";
    const JOINS: &str = "JOIN workflows w ON w.id = x.workflow_id
        JOIN job_groups g ON (g.workflow_id, g.group_id) = (x.workflow_id, x.group_id)";
    const SORT_KEYS: &[(&str, &str)] = job_filter::SORT_KEYS;

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: JobId(row.get("id")?),
            workflow_id: row.workflow()?,
            name: row.get("name")?,
            command: row.get("command")?,
            status: row.status("status")?,
            attempt_id: row.get("attempt_id")?,
            priority: row.get("priority")?,
            cancel_on_blocking_job_failure: row.get("cancel_on_failure")?,
            supports_termination: row.get("supports_termination")?,
            resource_requirements_id: row.get("requirements_id")?,
            scheduler_id: row.get("scheduler_id")?,
            failure_handler_id: row.get("failure_handler_id")?,
            invocation_script: row.get("invocation_script")?,
            origin: row.get("origin")?,
            start_time: row.get::<Option<i64>>("started_at")?.map(rfc3339),
            compute_node_id: row.get::<Option<i64>>("worker_id")?.filter(|&id| id > 0).map(WorkerId),
            labels: row.json("labels")?,
            env: row.json("whole_env")?,
            group_id: GroupId(row.get("group_id")?),
            group: row.get("group_name")?,
            parameters: parameters(row)?,
            timeout_seconds: row.get::<Option<f64>>("timeout_ms")?.map(|millis| millis / 1000.0),
            stdio: row.json("stdio")?,
            depends_on_job_ids: Vec::new(),
            input_file_ids: Vec::new(),
            output_file_ids: Vec::new(),
            input_user_data_ids: Vec::new(),
            output_user_data_ids: Vec::new(),
        })
    }
}

impl Record for RunningJob {
    const KIND: RecordKind = RecordKind::JOB;
    const COLUMNS: &str = "x.id, x.name, x.worker_id, x.started_at, k.profile";
    const JOINS: &str = "JOIN workers k ON k.id = x.worker_id";
    const SORT_KEYS: &[(&str, &str)] = &[("job_name", "x.name"), ("start_time", "x.started_at")];

    fn read(row: &Row) -> Result<Self> {
        let profile: WorkerProfile = row.json("profile")?;
        Ok(Self {
            job_id: JobId(row.get("id")?),
            job_name: row.get("name")?,
            compute_node_id: WorkerId(row.get("worker_id")?),
            scheduler_type: worker_type(&profile),
            compute_node_name: profile.hostname,
            scheduler_job_id: profile.slurm_job_id,
            start_time: row.get::<Option<i64>>("started_at")?.map(rfc3339),
        })
    }
}

impl Store {
    /// With its id lists.
    pub async fn job(&self, id: JobId) -> Result<Job> {
        let mut job: Job = self.record(id.0).await?;
        self.add_links(job.workflow_id, std::slice::from_mut(&mut job), &Link::ALL).await?;
        Ok(job)
    }

    pub async fn jobs(&self, filter: &JobFilter, paging: &Paging) -> Result<Page<Job>> {
        let mut page = self.page(self.job_selection(filter, paging).await?, paging).await?;
        if filter.include_relationships == Some(true) {
            self.add_links(filter.workflow_id, &mut page.items, &Link::ALL).await?;
        }
        Ok(page)
    }

    /// The ids of the jobs in order. There is no limit unless `paging` sets one.
    pub async fn job_ids(&self, filter: &JobFilter, paging: &Paging) -> Result<Vec<JobId>> {
        let jobs = self.job_selection(filter, paging).await?;
        let (ids, _) = jobs.keys::<Job>(&mut *self.readers.acquire().await?, paging, i64::MAX).await?;
        Ok(ids.into_iter().map(JobId).collect())
    }

    pub async fn running_jobs(&self, workflow: WorkflowId, paging: &Paging) -> Result<Page<RunningJob>> {
        let running =
            Selection::in_workflow(RecordKind::JOB, workflow).with_statuses(Some(&[JobStatus::Running]));
        self.page(running.require("x.worker_id > 0"), paging).await
    }

    /// In this order, with the ids of what they write.
    pub async fn jobs_with_outputs(&self, workflow: WorkflowId, ids: &[JobId]) -> Result<Vec<Job>> {
        let mut jobs = self.records(&ids.iter().map(|id| id.0).collect::<Vec<_>>()).await?;
        if !jobs.is_empty() {
            self.add_links(workflow, &mut jobs, &[Link::OutputFiles, Link::OutputUserData]).await?;
        }
        Ok(jobs)
    }

    async fn add_links(&self, workflow: WorkflowId, jobs: &mut [Job], links: &[Link]) -> Result<()> {
        let ids: Vec<_> = jobs.iter().map(|job| job.id.0).collect();
        let mut by_id: std::collections::HashMap<_, _> = jobs.iter_mut().map(|job| (job.id.0, job)).collect();
        let mut total = 0;
        for &link in links {
            let (columns, sets) = self.link_columns_of(workflow, &ids, link).await?;
            for (id, entries) in columns {
                let linked = sets.expand(entries);
                total += linked.len();
                check_link_count(total, "ask for fewer jobs at a time")?;
                let Some(job) = by_id.get_mut(&id) else { continue };
                match link {
                    Link::DependsOn => job.depends_on_job_ids.extend(linked.iter().map(JobId)),
                    Link::InputFiles => job.input_file_ids.extend(linked.iter()),
                    Link::OutputFiles => job.output_file_ids.extend(linked.iter()),
                    Link::InputUserData => job.input_user_data_ids.extend(linked.iter()),
                    Link::OutputUserData => job.output_user_data_ids.extend(linked.iter()),
                }
            }
        }
        // Each id is in a vector and in the reply, beside the page that is reserved already.
        let account = weft_budget::Account::current();
        account.reserve(account.held() + 32 * total * account.record_copies()).await?;
        Ok(())
    }
}

impl Transaction {
    /// Writes the fields that a user may edit, but for the dependencies. Gives the job as the engine takes it.
    pub async fn update_job(&self, job: &Job) -> Result<StoredJob> {
        job.invocation_script
            .iter()
            .filter(|it| !it.is_empty())
            .try_for_each(|it| check_text("invocation_script", it))?;
        check_text("name", &job.name)?;
        check_text("command", &job.command)?;
        self.check_references(job).await?;
        let labels: Vec<String> = checked_labels(&job.labels)?.into_iter().cloned().collect();
        let sql = "UPDATE jobs SET name = ?1, command = ?2, priority = ?3, labels = nullif(?4, '[]'), scheduler_id = ?5,
                       failure_handler_id = ?6, invocation_script = nullif(?7, ''), cancel_on_failure = ?8,
                       requirements_id = ?9, supports_termination = ?11
                   WHERE id = ?10 AND (status NOT IN (3, 4) OR (name, command) = (?1, ?2))";
        let values = values![
            job.name,
            job.command,
            job.priority,
            labels,
            job.scheduler_id,
            job.failure_handler_id,
            job.invocation_script,
            job.cancel_on_blocking_job_failure,
            job.resource_requirements_id,
            job.id,
            job.supports_termination,
        ];
        if self.edit(sql, values).await? == 0 {
            return Err(StoreError::Invalid(format!(
                "job {} is pending or running, so its name and command cannot change; wait for it, or cancel it",
                job.id
            )));
        }
        let mut edited = stored_job(job);
        edited.needs.labels = labels;
        Ok(edited)
    }

    async fn check_references(&self, job: &Job) -> Result<()> {
        let references = [
            (RecordKind::REQUIREMENTS, Some(job.resource_requirements_id)),
            (RecordKind::SCHEDULER, job.scheduler_id),
            (RecordKind::FAILURE_HANDLER, job.failure_handler_id),
        ];
        for (kind, id) in references {
            if let Some(id) = id {
                self.check_belongs(kind, id, job.workflow_id).await?;
            }
        }
        Ok(())
    }
}

/// Sorted, without repeats.
pub fn checked_labels(labels: &[String]) -> Result<Vec<&String>> {
    if let Some(bad) =
        labels.iter().find(|label| label.is_empty() || label.trim() != *label || label.contains(','))
    {
        return Err(StoreError::Invalid(format!(
            "`labels` has {bad:?}, which is empty, padded or holds a comma"
        )));
    }
    Ok(labels.iter().collect::<std::collections::BTreeSet<_>>().into_iter().collect())
}
