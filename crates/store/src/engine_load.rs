//! Reading workflows and workers back for the engine.

use std::collections::BTreeMap;

use serde::{Deserialize, de::DeserializeOwned};
use sqlx::{Row, SqliteConnection, sqlite::SqliteRow};
use weft_engine::{
    Definition, Holding, JobState, Needs, Raise, Requirements, RunState, StoredAction, StoredJob,
    StoredRegistration, StoredWorker, WorkflowLoader,
};
use weft_model::{
    ActionId, GroupId, JobId, JobStatus, Millis, WorkerId, WorkflowId,
    protocol::{Folders, StopReason},
    resources::DEFAULT_REQUIREMENTS,
    settings::WorkflowSettings,
};

use crate::{Result, Store, StoreError, links, listing};

const IDS_PER_READ: i64 = 20_000;

const ACTIONS: &str = "SELECT * FROM actions WHERE workflow_id = ? ORDER BY id";

/// One line of tab-separated fields per job. Fetching a million rows one by one would take seconds.
const PACKED_JOBS: &str = "
    SELECT group_concat(concat(
        id, '\t', group_id, '\t', status * 8 + is_attempt_spent * 4 + cancel_on_failure * 2 + (result_id NOT NULL),
        '\t', requirements_id, '\t', scheduler_id, '\t', failure_handler_id, '\t', nullif(priority, 0),
        '\t', depends_on, '\t',
        CASE WHEN attempt_id > 1 OR failures OR losses OR worker_id NOT NULL OR labels NOT NULL OR memory_bytes OR runtime_seconds
        THEN json_object(
            'attempt_id', attempt_id, 'failures', failures, 'losses', losses, 'worker_id', worker_id,
            'nodes', json(placement), 'stop', json(stop_reason), 'ready_at', ready_at, 'started_at', started_at,
            'labels', json(labels), 'memory_bytes', memory_bytes, 'runtime_seconds', runtime_seconds
        ) END
    ), char(10))
    FROM jobs WHERE id BETWEEN ? AND ? AND +workflow_id = ?";

/// The fields that most jobs leave at their defaults.
#[derive(Default, Deserialize)]
struct RareFields {
    attempt_id: Option<u32>,
    failures: u32,
    losses: u8,
    worker_id: Option<WorkerId>,
    nodes: Option<Vec<u32>>,
    stop: Option<StopReason>,
    ready_at: Option<Millis>,
    started_at: Option<Millis>,
    labels: Option<Vec<String>>,
    memory_bytes: Option<u64>,
    runtime_seconds: Option<u64>,
}

impl Store {
    pub async fn load_workflow(&self, workflow: WorkflowId, now: Millis) -> Result<WorkflowLoader> {
        let mut snapshot = self.readers.begin().await?;
        let (users, turns) = crate::portal::load_users(&mut snapshot, workflow).await?;
        let mut loader =
            WorkflowLoader::new(Definition { turns, ..definition(&mut snapshot, workflow).await? }, now);
        for (set_id, members) in links::sets_of(&mut snapshot, workflow, "jobs").await? {
            loader.add_set(set_id, members);
        }
        let mut last = 0;
        let next_id = "SELECT min(id) FROM jobs WHERE workflow_id = ? AND id > ?";
        while let Some(first) = sqlx::query_scalar::<_, Option<i64>>(next_id)
            .bind(workflow.0)
            .bind(last)
            .fetch_one(&mut *snapshot)
            .await?
        {
            last = first + IDS_PER_READ - 1;
            let read = sqlx::query_scalar(PACKED_JOBS).bind(first).bind(last).bind(workflow.0);
            let packed: String = read.fetch_one(&mut *snapshot).await?;
            let unpack =
                |line| unpack_job(line).ok_or_else(|| StoreError::Damaged(format!("the job {line:?}")));
            let mut jobs = packed.lines().map(unpack).collect::<Result<Vec<_>>>()?;
            jobs.sort_by_key(|(job, _)| job.id);
            for (mut job, depends_on) in jobs {
                job.needs.user = users.get(&job.id).copied();
                loader.add_job(job, links::entries(depends_on).map(links::dependency));
            }
        }
        Ok(loader)
    }

    pub async fn load_settings(&self, workflow: WorkflowId) -> Result<WorkflowSettings> {
        let row = sqlx::query("SELECT settings FROM workflows WHERE id = ? AND is_visible").bind(workflow.0);
        parse(&row.fetch_optional(&self.readers).await?.ok_or(not_found(workflow))?, "settings")
    }

    /// In the order of their ids.
    pub async fn load_actions(&self, workflow: WorkflowId) -> Result<Vec<StoredAction>> {
        let rows = sqlx::query(ACTIONS).bind(workflow.0).fetch_all(&self.readers).await?;
        rows.iter().map(action_from).collect()
    }

    pub async fn load_requirements(&self, id: i64) -> Result<Requirements> {
        let row = sqlx::query("SELECT * FROM resource_requirements WHERE id = ?").bind(id);
        Ok(requirements_from(row.fetch_one(&self.readers).await?)?.1)
    }

    /// The workers that have not ended, and the highest id that any worker ever had.
    pub async fn load_workers(&self) -> Result<(Vec<StoredWorker>, WorkerId)> {
        let mut snapshot = self.readers.begin().await?;
        let mut workers = BTreeMap::new();
        for row in sqlx::query("SELECT * FROM workers WHERE ended_at IS NULL AND record IS NULL")
            .fetch_all(&mut *snapshot)
            .await?
        {
            let worker = StoredWorker {
                id: WorkerId(row.try_get("id")?),
                session: row.try_get("session")?,
                is_embedded: row.try_get("is_embedded")?,
                profile: parse(&row, "profile")?,
                registrations: Vec::new(),
            };
            workers.insert(worker.id.0, worker);
        }
        for row in sqlx::query("SELECT * FROM worker_stints WHERE ended_at IS NULL")
            .fetch_all(&mut *snapshot)
            .await?
        {
            let registration = StoredRegistration {
                workflow_id: WorkflowId(row.try_get("workflow_id")?),
                folders: Folders {
                    work_dir: row.try_get("work_dir")?,
                    output_dir: row.try_get("output_dir")?,
                },
                action_runs: parse(&row, "action_runs")?,
            };
            if let Some(worker) = workers.get_mut(&row.try_get("worker_id")?) {
                worker.registrations.push(registration);
            }
        }
        let last_id =
            sqlx::query_scalar("SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'workers'");
        Ok((workers.into_values().collect(), WorkerId(last_id.fetch_one(&mut *snapshot).await?)))
    }

    /// The unfinished workflows that are placed on the server's own worker.
    pub async fn workflows_on_server(&self) -> Result<Vec<WorkflowId>> {
        let sql =
            "SELECT id FROM workflows WHERE is_visible AND finished_at IS NULL AND placement ->> 'on_server'";
        Ok(sqlx::query_scalar(sql).fetch_all(&self.readers).await?.into_iter().map(WorkflowId).collect())
    }
}

pub(crate) fn not_found(workflow: WorkflowId) -> StoreError {
    StoreError::NotFound { kind: "workflow", id: workflow.0 }
}

/// Reads a JSON column. A null one reads as JSON's null.
pub(crate) fn parse<T: DeserializeOwned>(row: &SqliteRow, column: &str) -> Result<T> {
    Ok(serde_json::from_str(row.try_get::<Option<&str>, _>(column)?.unwrap_or("null"))?)
}

async fn definition(connection: &mut SqliteConnection, workflow: WorkflowId) -> Result<Definition> {
    let row = sqlx::query("SELECT * FROM workflows WHERE id = ? AND is_visible").bind(workflow.0);
    let row = row.fetch_optional(&mut *connection).await?.ok_or(not_found(workflow))?;
    let run = RunState {
        run_id: row.try_get("run_id")?,
        is_canceled: row.try_get("is_canceled")?,
        is_paused: row.try_get("is_paused")?,
        placement: parse(&row, "placement")?,
        started_at: row.try_get("started_at")?,
        finished_at: row.try_get("finished_at")?,
    };
    let mut rows_of =
        async |sql: &'static str| sqlx::query(sql).bind(workflow.0).fetch_all(&mut *connection).await;
    let requirements = rows_of("SELECT * FROM resource_requirements WHERE workflow_id = ?").await?;
    let handlers = rows_of("SELECT id, rules FROM failure_handlers WHERE workflow_id = ?").await?;
    let actions = rows_of(ACTIONS).await?;
    Ok(Definition {
        id: workflow,
        run,
        settings: parse(&row, "settings")?,
        submission_directory: row.try_get("submission_directory")?,
        requirements: requirements.into_iter().map(requirements_from).collect::<Result<_>>()?,
        failure_handlers: handlers
            .iter()
            .map(|row| Ok((row.try_get("id")?, parse(row, "rules")?)))
            .collect::<Result<_>>()?,
        actions: actions.iter().map(action_from).collect::<Result<_>>()?,
        turns: Default::default(),
    })
}

fn requirements_from(row: SqliteRow) -> Result<(i64, Requirements)> {
    let row = listing::Row(row);
    let is_sized = row.get::<&str>("name")? != DEFAULT_REQUIREMENTS;
    Ok((row.get("id")?, Requirements { resources: row.resources()?, is_sized }))
}

fn action_from(row: &SqliteRow) -> Result<StoredAction> {
    Ok(StoredAction {
        id: ActionId(row.try_get("id")?),
        trigger: serde_json::from_value(row.try_get::<&str, _>("trigger_type")?.into())?,
        work: parse(row, "work")?,
        job_ids: parse(row, "job_ids")?,
        is_persistent: row.try_get("is_persistent")?,
        is_recovery: row.try_get("is_recovery")?,
        is_due: row.try_get("is_due")?,
        is_executed: row.try_get("is_executed")?,
    })
}

/// A line of [`PACKED_JOBS`] as a job and its `depends_on` column.
fn unpack_job(line: &str) -> Option<(StoredJob, &str)> {
    let mut fields = line.split('\t');
    let [id, group_id, flags, requirements_id, scheduler_id, failure_handler_id, priority] =
        std::array::from_fn(|_| fields.next().and_then(|field| field.parse::<i64>().ok()));
    let (flags, depends_on) = (flags?, fields.next()?);
    let rare = match fields.next()? {
        "" => RareFields::default(),
        json => serde_json::from_str(json).ok()?,
    };
    let holding = rare.worker_id.map(|worker_id| Holding {
        worker_id,
        nodes: rare.nodes.unwrap_or_else(|| vec![0]),
        started_at: rare.started_at,
        stop: rare.stop,
    });
    let job = StoredJob {
        id: JobId(id?),
        group_id: GroupId(group_id?),
        needs: Needs {
            requirements_id: requirements_id?,
            scheduler_id,
            failure_handler_id,
            labels: rare.labels.unwrap_or_default(),
            user: None,
        },
        priority: u32::try_from(priority.unwrap_or(0)).unwrap_or(u32::MAX),
        cancel_on_failure: flags & 2 != 0,
        state: JobState {
            status: JobStatus::from_code(flags >> 3)?,
            attempt_id: rare.attempt_id.unwrap_or(1),
            is_attempt_spent: flags & 4 != 0,
            failures: rare.failures,
            losses: rare.losses,
            has_result: flags & 1 != 0,
            holding,
            ready_at: rare.ready_at,
            raise: Raise { memory_bytes: rare.memory_bytes, runtime_seconds: rare.runtime_seconds },
        },
    };
    Some((job, depends_on))
}
