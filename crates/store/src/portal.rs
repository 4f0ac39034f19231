//! The portal's services, jobs and queues.

use std::collections::{HashMap, HashSet};

use sqlx::SqliteConnection;
use weft_engine::Turns;
use weft_model::{
    JobId, JobStatus, Millis, WorkflowId,
    attempts::{Attempt, EndReason},
    portal::{PortalJob, PortalStatus, UserKey, UserShare},
    records::{Page, Paging, ResourceRequirements},
    settings::WorkflowSettings,
};

use crate::{
    RecordKind, Result, Store, Transaction,
    listing::{Record, Row, Selection, statement},
};

const KIND: RecordKind = RecordKind { name: "portal job", table: "portal_jobs" };
/// The name of the requirement set that all of a service's jobs have.
const REQUIREMENTS: &str = "service";
const CLEANED_PER_TURN: usize = 500;

/// The portal's part of a new job.
#[derive(Debug)]
pub struct Upload {
    pub user_key: UserKey,
    pub user: String,
    pub folder: String,
    pub fault: Option<String>,
}

#[derive(Clone, Debug)]
pub struct StoredPortalJob {
    /// Without its place in the queue.
    pub job: PortalJob,
    pub folder: String,
    /// Its latest.
    pub attempt: Attempt,
}

/// One user's jobs that have not ended.
struct Line {
    user: String,
    running: u64,
    /// Oldest first.
    waiting: Vec<JobId>,
}

/// A service's users, in the order in which the engine serves them.
pub struct Queue(Vec<Line>);

impl Queue {
    pub fn shares(&self) -> impl Iterator<Item = UserShare> {
        let share = |line: &Line| UserShare {
            user: line.user.clone(),
            running: line.running,
            waiting: line.waiting.len() as u64,
        };
        self.0.iter().map(share)
    }

    /// Where the job stands if every user gets one start in each round.
    pub fn position(&self, job: JobId) -> Option<u64> {
        let mut lines = self.0.iter().enumerate();
        let (own, rounds) =
            lines.find_map(|(own, line)| Some((own, line.waiting.binary_search(&job).ok()?)))?;
        let starts =
            |(other, line): (usize, &Line)| line.waiting.len().min(rounds + usize::from(other <= own));
        Some(self.0.iter().enumerate().map(starts).sum::<usize>() as u64)
    }
}

impl Record for StoredPortalJob {
    const KIND: RecordKind = KIND;
    const COLUMNS: &str = "x.*, s.name AS service, w.run_id, j.status, j.attempt_id, j.stop_reason,
                           r.reason, r.return_code, r.message, r.last_error_line";
    const JOINS: &str = "JOIN jobs j ON j.id = x.id JOIN portal_services s ON s.workflow_id = x.workflow_id
                         JOIN workflows w ON w.id = x.workflow_id AND w.is_visible
                         LEFT JOIN results r ON r.id = j.result_id";
    const SORT_KEYS: &[(&str, &str)] = &[("user", "x.user_key")];

    fn read(row: &Row) -> Result<Self> {
        let (id, workflow_id) = (JobId(row.get("id")?), row.workflow()?);
        let (status, message) = outcome(row)?;
        let job = PortalJob {
            id,
            workflow_id,
            service: row.get("service")?,
            user: row.get("user")?,
            status,
            message,
            queue_position: None,
            created_at: row.get("created_at")?,
        };
        let attempt = Attempt {
            workflow_id,
            job_id: id,
            run_id: row.get("run_id")?,
            attempt_id: row.get("attempt_id")?,
        };
        Ok(Self { job, folder: row.get("folder")?, attempt })
    }
}

fn outcome(row: &Row) -> Result<(PortalStatus, String)> {
    let text = |column| row.get::<Option<String>>(column);
    let is_at_limit = matches!(row.word("reason")?, Some(EndReason::TimedOut | EndReason::Deadline));
    let status = match (row.status("status")?, text("fault")?) {
        _ if row.get("is_cleaned")? => PortalStatus::Cleaned,
        (_, Some(fault)) => return Ok((PortalStatus::Invalid, fault)),
        (status, _) if status.is_active() && text("stop_reason")?.is_some() => PortalStatus::Locked,
        (JobStatus::Uninitialized | JobStatus::Blocked | JobStatus::Ready, _) => PortalStatus::Queued,
        (JobStatus::Pending, _) => PortalStatus::Submitted,
        (JobStatus::Running, _) => PortalStatus::Running,
        (JobStatus::Completed, _) => PortalStatus::Completed,
        (JobStatus::Terminated, _) if !is_at_limit => PortalStatus::Killed,
        (JobStatus::Canceled | JobStatus::Disabled, _) => PortalStatus::Killed,
        (JobStatus::Failed | JobStatus::PendingFailed | JobStatus::Terminated, _) => {
            let code = row.get::<Option<i32>>("return_code")?.unwrap_or(-1);
            let how = text("message")?.unwrap_or_else(|| format!("run.sh ended with code {code}"));
            let last_words = text("last_error_line")?.map(|line| format!(": {line}")).unwrap_or_default();
            return Ok((PortalStatus::Failed, how + &last_words));
        }
    };
    Ok((status, String::new()))
}

/// The codes of these statuses, for `IN (…)`.
fn codes(is_wanted: impl Fn(JobStatus) -> bool) -> String {
    let wanted = JobStatus::ALL.into_iter().filter(|status| is_wanted(*status));
    wanted.map(|status| status.code().to_string()).collect::<Vec<_>>().join(", ")
}

impl Store {
    pub async fn service_workflow(&self, name: &str) -> Result<Option<WorkflowId>> {
        let sql = "SELECT workflow_id FROM portal_services s JOIN workflows ON id = workflow_id WHERE s.name = ? AND is_visible";
        self.rows(sql, values![name]).await?.first().map(Row::workflow).transpose()
    }

    pub async fn service_requirements(&self, workflow: WorkflowId) -> Result<i64> {
        self.id_by_name(RecordKind::REQUIREMENTS, workflow, REQUIREMENTS).await
    }

    pub async fn portal_job(&self, id: JobId) -> Result<StoredPortalJob> {
        self.record(id.0).await
    }

    pub async fn portal_jobs(
        &self,
        workflow: WorkflowId,
        user: Option<&str>,
        paging: &Paging,
    ) -> Result<Page<StoredPortalJob>> {
        self.page(Selection::in_workflow(KIND, workflow).filter("x.user = ?", user), paging).await
    }

    pub async fn portal_queue(&self, workflow: WorkflowId) -> Result<Queue> {
        let ready = JobStatus::Ready.code();
        let sql = format!(
            "SELECT max(p.user) AS user, count(*) FILTER (WHERE status != {ready}) AS running,
                    json_group_array(j.id) FILTER (WHERE status = {ready}) AS waiting
             FROM jobs j INDEXED BY jobs_by_status CROSS JOIN portal_jobs p ON p.id = j.id
             WHERE j.workflow_id = ?1 AND status IN ({ready}, {})
             GROUP BY p.user_key
             ORDER BY (SELECT turn FROM portal_turns WHERE workflow_id = ?1 AND user_key = p.user_key), min(j.id)",
            codes(JobStatus::is_active)
        );
        let line = |row: &Row| {
            let mut waiting: Vec<JobId> = row.json("waiting")?;
            waiting.sort_unstable();
            Ok(Line { user: row.get("user")?, running: row.get("running")?, waiting })
        };
        self.rows(sql, values![workflow]).await?.iter().map(line).collect::<Result<_>>().map(Queue)
    }

    /// Notes which jobs have ended, or have been retried since.
    pub async fn note_ended_portal_jobs(&self, now: Millis) -> Result<()> {
        let has_ended = has_ended();
        let sql =
            format!("SELECT id FROM portal_jobs x WHERE NOT is_cleaned AND (ended_at IS NULL) = {has_ended}");
        let ids = self.rows(sql, &[]).await?.iter().map(|row| row.get("id")).collect::<Result<Vec<i64>>>()?;
        self.edit_in_turns(
            &format!("UPDATE portal_jobs SET ended_at = iif(ended_at IS NULL, {now}, NULL)"),
            &ids,
        )
        .await
        .map(drop)
    }

    /// Marks some of the jobs that had ended by then as cleaned, and gives them. The caller removes their files.
    pub async fn expire_portal_jobs(&self, ended_by: Millis) -> Result<Vec<StoredPortalJob>> {
        let sql = format!(
            "UPDATE portal_jobs SET is_cleaned = 1 WHERE id IN (
                 SELECT id FROM portal_jobs x WHERE NOT is_cleaned AND ended_at <= ? AND {} LIMIT {CLEANED_PER_TURN}
             ) RETURNING id",
            has_ended()
        );
        let mut transaction = self.write().await?;
        let rows = statement(sql, values![ended_by]).fetch_all(&mut *transaction).await?;
        transaction.commit().await?;
        self.records(&rows.into_iter().map(|row| Row(row).get("id")).collect::<Result<Vec<i64>>>()?).await
    }

    /// The folders that jobs still own.
    pub async fn portal_folders(&self) -> Result<HashSet<String>> {
        let sql = "SELECT json_group_array(folder) AS folders FROM portal_jobs JOIN jobs USING (id) WHERE NOT is_cleaned";
        self.rows(sql, &[]).await?.first().map_or(Ok(HashSet::new()), |row| row.json("folders"))
    }
}

impl Transaction {
    /// Brings a service's workflow, and the jobs that wait in it, in line with its configuration.
    pub async fn define_service(
        &self,
        name: &str,
        settings: &WorkflowSettings,
        needs: ResourceRequirements,
        labels: &[String],
    ) -> Result<()> {
        let workflow = needs.workflow_id;
        let needs = ResourceRequirements { name: REQUIREMENTS.to_owned(), ..needs };
        match self.service_requirements(workflow).await {
            Ok(id) => drop(self.update_requirement_set(&ResourceRequirements { id, ..needs }).await?),
            Err(crate::StoreError::Invalid(_)) => drop(self.create_requirement_set(&needs).await?),
            Err(error) => return Err(error),
        }
        let relabel = format!(
            "UPDATE jobs SET labels = nullif(?2, '[]') WHERE workflow_id = ?1 AND status IN ({})",
            codes(|status| !status.is_finished())
        );
        let mut transaction = self.write().await?;
        for (sql, value) in [
            (
                "INSERT OR REPLACE INTO portal_services (workflow_id, name) VALUES (?1, ?2)",
                serde_json::json!(name),
            ),
            (
                "UPDATE workflows SET settings = ?2, is_archived = 0 WHERE id = ?1",
                serde_json::json!(settings),
            ),
            (&relabel, serde_json::json!(labels)),
        ] {
            statement(sql, values![workflow, value]).execute(&mut *transaction).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// After the job itself.
    pub async fn add_upload(&self, job: JobId, upload: &Upload) -> Result<()> {
        let sql = "INSERT INTO portal_jobs (id, workflow_id, user_key, user, folder, fault, created_at)
                   SELECT id, workflow_id, ?2, ?3, ?4, ?5, CAST(unixepoch('subsec') * 1000 AS INTEGER) FROM jobs WHERE id = ?1";
        self.edit(sql, values![job, upload.user_key, upload.user, upload.folder, upload.fault])
            .await
            .map(drop)
    }
}

fn has_ended() -> String {
    format!(
        "(SELECT status IN ({}) FROM jobs WHERE id = x.id)",
        codes(|status| status.is_finished() || status == JobStatus::Disabled)
    )
}

/// The users of a workflow's jobs, and their turns. Both are empty unless it is a service's.
pub(crate) async fn load_users(
    connection: &mut SqliteConnection,
    workflow: WorkflowId,
) -> Result<(HashMap<JobId, UserKey>, Turns)> {
    let sql = "SELECT (SELECT json_group_array(json_array(id, user_key)) FROM portal_jobs WHERE workflow_id = ?1) AS users,
                      (SELECT json_group_array(json_array(user_key, turn)) FROM portal_turns WHERE workflow_id = ?1) AS turns";
    let row = Row(statement(sql, values![workflow]).fetch_one(connection).await?);
    let users: Vec<(JobId, UserKey)> = row.json("users")?;
    let turns: Vec<(UserKey, u64)> = row.json("turns")?;
    Ok((users.into_iter().collect(), turns.into_iter().collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_are_dealt_in_rounds() {
        let line = |jobs: &[i64]| Line {
            user: String::new(),
            running: 0,
            waiting: jobs.iter().copied().map(JobId).collect(),
        };
        let queue = Queue(vec![line(&[4]), line(&[1, 2, 3]), line(&[5, 6])]);
        assert_eq!([4, 1, 5, 2, 6, 3].map(|job| queue.position(JobId(job))), [1, 2, 3, 4, 5, 6].map(Some));
        assert_eq!(queue.position(JobId(7)), None);
    }
}
