//! Deleting jobs, with their results.

use weft_engine::Dependents;
use weft_model::{GroupId, JobId, JobStatus, WorkflowId, ranges::Ranges};

use super::{COUNT_COLUMNS, add_uses};
use crate::{
    RecordKind, Result, StoreError, Transaction,
    listing::{Row, Selection},
};

/// `$1` is the workflow, `$2` the job, `$3` its group and `$4` its dependents. The engine counts the group's jobs.
const DELETE_ONE: &str = "
    UPDATE jobs SET result_id = NULL WHERE id = $2 AND workflow_id = $1;
    DELETE FROM results WHERE job_id = $2;
    DELETE FROM slurm_stats WHERE job_id = $2;
    DELETE FROM jobs WHERE id = $2;
    UPDATE job_groups SET first_job_id = coalesce((
        SELECT id FROM jobs j
        WHERE j.id BETWEEN $2 AND job_groups.last_job_id AND +j.workflow_id = $1 AND j.group_id = $3 ORDER BY id LIMIT 1
    ), first_job_id) WHERE (workflow_id, group_id, first_job_id) = ($1, $3, $2);
    UPDATE jobs SET depends_on = (SELECT nullif(json_group_array(value), '[]') FROM json_each(depends_on) WHERE value != $2)
    WHERE id IN (SELECT value FROM json_each($4))";

/// An action that is left without jobs would fire at once, so it goes.
const DELETE_ALL: &str = "
    DELETE FROM results WHERE workflow_id = ?1;
    DELETE FROM slurm_stats WHERE workflow_id = ?1;
    DELETE FROM jobs WHERE workflow_id = ?1;
    DELETE FROM job_groups WHERE workflow_id = ?1;
    DELETE FROM group_counts WHERE workflow_id = ?1;
    DELETE FROM group_usage WHERE workflow_id = ?1;
    DELETE FROM group_edges WHERE workflow_id = ?1;
    DELETE FROM id_sets WHERE workflow_id = ?1;
    DELETE FROM actions WHERE workflow_id = ?1 AND job_ids != '[]';
    UPDATE files SET reader_count = 0, writer_count = 0 WHERE workflow_id = ?1";

impl Transaction {
    /// Its dependents stay, and no longer wait for it.
    pub async fn delete_job(&self, workflow: WorkflowId, id: JobId, dependents: &Dependents) -> Result<()> {
        let sql = "SELECT group_id, status, depends_on, input_files, output_files FROM jobs WHERE id = ? AND workflow_id = ?";
        let job =
            self.rows(sql, values![id, workflow]).await?.pop().ok_or(RecordKind::JOB.not_found(id.0))?;
        if job.status("status")?.is_active() {
            return Err(is_active(id.0));
        }
        let (group, dependencies): (_, Vec<i64>) = (GroupId(job.get("group_id")?), job.json("depends_on")?);
        let waiting = dependents.jobs.iter().map(|job| job.0).chain(dependents.sets.iter().map(|set| -set));
        let edges = self.edges_of_links(workflow, group, &dependencies, &waiting.collect::<Vec<_>>()).await?;

        self.edit(DELETE_ONE, values![workflow, id, group, dependents.jobs]).await?;
        for (count, links) in COUNT_COLUMNS.into_iter().zip(["input_files", "output_files"]) {
            let gone: Vec<_> = job.json::<Vec<i64>>(links)?.into_iter().map(|entry| (entry, -1)).collect();
            add_uses(&mut *self.write().await?, count, &gone).await?;
        }
        let sets = "SELECT id, members FROM id_sets WHERE id IN (SELECT value FROM json_each(?))";
        for (set, rest) in without(self.rows(sets, values![dependents.sets]).await?, id)? {
            self.edit("UPDATE id_sets SET members = ? WHERE id = ?", values![rest, set]).await?;
        }
        let actions = "SELECT id, job_ids AS members FROM actions WHERE workflow_id = ?";
        for (action, rest) in without(self.rows(actions, values![workflow]).await?, id)? {
            match rest.is_empty() {
                true => self.edit("DELETE FROM actions WHERE id = ?", values![action]).await?,
                false => {
                    self.edit("UPDATE actions SET job_ids = ? WHERE id = ?", values![rest, action]).await?
                }
            };
        }
        self.prune_edges(workflow, &edges).await
    }

    /// Says how many there were. The engine must then load the workflow again.
    pub async fn delete_all_jobs(&self, workflow: WorkflowId) -> Result<u64> {
        let all = Selection::in_workflow(RecordKind::JOB, workflow);
        let active = all.clone().with_statuses(Some(&[JobStatus::Pending, JobStatus::Running]));
        if let Some(&id) = self.ids(&active).await?.first() {
            return Err(is_active(id));
        }
        let count = self.count(&all).await?;
        self.edit(DELETE_ALL, values![workflow]).await?;
        Ok(count)
    }
}

fn is_active(job: i64) -> StoreError {
    StoreError::Invalid(format!("job {job} is pending or running; cancel it first"))
}

/// Of the rows whose `members` hold the job, the id and the other members.
fn without(rows: Vec<Row>, job: JobId) -> Result<Vec<(i64, Ranges)>> {
    let mut changed = Vec::new();
    for row in rows {
        let members: Ranges = row.json("members")?;
        if members.contains(job.0) {
            changed.push((row.get("id")?, members.without(&Ranges::from_iter([job.0]))));
        }
    }
    Ok(changed)
}
