//! What the requests that steer a workflow need to look up.

use std::collections::HashMap;

use sqlx::Row;
use weft_model::{
    JobId, JobStatus, WorkflowId,
    control::{JobBrief, JobSelection, Limits},
};

use crate::{Result, Store, StoreError, Transaction, engine_load::not_found, links, planned_rows::json};

const NAMED_DEPENDENCIES: i64 = 10;

/// What decides whether and where a workflow may start a run.
#[derive(Debug)]
pub struct RunConditions {
    pub is_archived: bool,
    /// The folder of its last run, else of its submission.
    pub work_dir: Option<String>,
}

impl Store {
    pub async fn run_conditions(&self, workflow: WorkflowId) -> Result<RunConditions> {
        let row = sqlx::query(
            "SELECT is_archived,
                    coalesce(placement ->> '$.folders.work_dir', submission_directory) AS work_dir
             FROM workflows WHERE id = ? AND is_visible",
        );
        let row = row.bind(workflow.0).fetch_optional(&self.readers).await?.ok_or(not_found(workflow))?;
        Ok(RunConditions { is_archived: row.try_get("is_archived")?, work_dir: row.try_get("work_dir")? })
    }

    /// The jobs that meet every condition, in the order of their ids.
    pub async fn select_jobs(&self, workflow: WorkflowId, selection: &JobSelection) -> Result<Vec<JobId>> {
        let mut query = sqlx::QueryBuilder::new(
            "SELECT json_group_array(j.id) FROM jobs j LEFT JOIN results r ON r.id = j.result_id WHERE ",
        );
        if selection.job_ids.is_empty() {
            query.push("j.workflow_id = ").push_bind(workflow.0);
        } else {
            self.require_jobs(workflow, &selection.job_ids).await?;
            query
                .push("j.id IN (SELECT value FROM json_each(")
                .push_bind(json(&selection.job_ids))
                .push("))");
        }
        if !selection.statuses.is_empty() {
            query
                .push(" AND j.status IN (SELECT value FROM json_each(")
                .push_bind(codes(&selection.statuses))
                .push("))");
        }
        if let Some(group_id) = selection.group_id {
            query.push(" AND j.group_id = ").push_bind(group_id.0);
        }
        if let Some(part) = &selection.name {
            query.push(" AND instr(lower(j.name), lower(").push_bind(part).push("))");
        }
        if let Some(return_code) = selection.return_code {
            query.push(" AND r.return_code = ").push_bind(return_code);
        }
        if let Some(reason) = selection.reason {
            query.push(" AND r.reason = ").push_bind(json(&reason)).push(" ->> '$'");
        }
        if let Some(line) = &selection.last_error_line {
            query.push(" AND coalesce(r.last_error_line, '') = ").push_bind(line);
        }
        let ids: String = query.build_query_scalar().fetch_one(&self.readers).await?;
        let mut ids: Vec<_> = links::entries(&ids).map(JobId).collect();
        ids.sort_unstable();
        Ok(ids)
    }

    async fn require_jobs(&self, workflow: WorkflowId, ids: &[JobId]) -> Result<()> {
        let stranger = sqlx::query_scalar::<_, i64>(
            "SELECT value FROM json_each(?) WHERE NOT EXISTS (SELECT 1 FROM jobs WHERE id = value AND workflow_id = ?)",
        );
        match stranger.bind(json(&ids)).bind(workflow.0).fetch_optional(&self.readers).await? {
            Some(id) => Err(StoreError::Invalid(format!("workflow {workflow} has no job {id}"))),
            None => Ok(()),
        }
    }

    pub async fn job_names(&self, ids: &[JobId]) -> Result<HashMap<JobId, String>> {
        let names = sqlx::query_as("SELECT id, name FROM jobs WHERE id IN (SELECT value FROM json_each(?))");
        let names: Vec<(i64, String)> = names.bind(json(&ids)).fetch_all(&self.readers).await?;
        Ok(names.into_iter().map(|(id, name)| (JobId(id), name)).collect())
    }

    /// The first few of a job's dependencies with one of these statuses, and how many there are. Those that
    /// will not move by themselves come first.
    pub async fn dependencies_with(
        &self,
        job: JobId,
        statuses: &[JobStatus],
    ) -> Result<(Vec<JobBrief>, u64)> {
        let mut connection = self.readers.acquire().await?;
        let column =
            sqlx::query_scalar::<_, Option<String>>("SELECT depends_on FROM jobs WHERE id = ?").bind(job.0);
        let column = column.fetch_optional(&mut *connection).await?.flatten();
        let dependencies = links::expand(&mut connection, column.as_deref()).await?;
        let rows: Vec<(i64, String, i64, u64)> = sqlx::query_as(
            "WITH wanted AS MATERIALIZED (
                 SELECT j.id, j.status FROM json_each(?) run JOIN jobs j ON j.id BETWEEN run.value ->> 0 AND run.value ->> 1
                 WHERE j.status IN (SELECT value FROM json_each(?))
             )
             SELECT id, (SELECT name FROM jobs WHERE id = first.id), status, (SELECT count(*) FROM wanted)
             FROM (SELECT * FROM wanted ORDER BY status DESC, id LIMIT ?) first",
        )
        .bind(json(&dependencies))
        .bind(codes(statuses))
        .bind(NAMED_DEPENDENCIES)
        .fetch_all(&mut *connection)
        .await?;
        let count = rows.first().map_or(0, |row| row.3);
        let briefs = rows.into_iter().filter_map(|(id, job_name, status, _)| {
            Some(JobBrief { job_id: JobId(id), job_name, status: JobStatus::from_code(status)? })
        });
        Ok((briefs.collect(), count))
    }
}

impl Transaction {
    pub async fn set_limits(&self, workflow: WorkflowId, limits: &Limits) -> Result<()> {
        // In a JSON patch, null removes the key.
        let mut patch = serde_json::Map::new();
        patch.extend(
            limits.max_running_jobs.map(|cap| ("max_running_jobs".into(), (cap > 0).then_some(cap).into())),
        );
        patch.extend(limits.fail_fast.map(|fail_fast| ("fail_fast".into(), fail_fast.into())));
        patch.extend(limits.backend.as_deref().map(|name| ("backend".into(), name.into())));
        let mut transaction = self.write().await?;
        let update = sqlx::query("UPDATE workflows SET settings = json_patch(settings, ?) WHERE id = ?");
        update.bind(json(&patch)).bind(workflow.0).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }
}

fn codes(statuses: &[JobStatus]) -> String {
    json(&statuses.iter().map(|status| status.code()).collect::<Vec<_>>())
}
