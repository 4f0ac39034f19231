//! Writing a workflow out, as it stands at one moment.

use serde::Serialize;
use serde_json::json;
use sqlx::{Row as _, SqliteConnection};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use weft_budget::Account;
use weft_model::{
    JobId, WorkflowId,
    records::{
        ComputeNode, Event, ExportOptions, FailureHandler, File, Job, JobResult, LocalScheduler,
        ResourceRequirements, RoCrateEntity, UserData, rfc3339,
    },
    slurm::{SlurmScheduler, SlurmStats},
};

use crate::{
    Link, RecordKind, Result, Store,
    create::now,
    links::sets_of,
    listing::{Record, Row, fetch, statement},
    records::Sets,
    sizes,
};

const ROWS_PER_READ: usize = 2000;
/// Large records are read fewer at a time.
const BYTES_PER_READ: u64 = 32 << 20;

/// Up to this many links, sets are written out, so that Torc can read the file too.
const MOST_EXPANDED_LINKS: u64 = 1_000_000;

/// A job with the numbers of its link columns in its lists of ids.
struct LinkedJob(Job);

impl Record for LinkedJob {
    const KIND: RecordKind = Job::KIND;
    const COLUMNS: &str = Job::COLUMNS;
    const JOINS: &str = Job::JOINS;
    const SORT_KEYS: &[(&str, &str)] = &[];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self(Job {
            depends_on_job_ids: row.json("depends_on")?,
            input_file_ids: row.json("input_files")?,
            output_file_ids: row.json("output_files")?,
            input_user_data_ids: row.json("input_user_data")?,
            output_user_data_ids: row.json("output_user_data")?,
            ..Job::read(row)?
        }))
    }
}

/// Writes the keys of one JSON object, whose opening it is given.
pub(crate) struct Document<'a, W> {
    pub snapshot: &'a mut SqliteConnection,
    pub workflow: WorkflowId,
    pub output: W,
}

impl<W: AsyncWrite + Unpin> Document<'_, W> {
    pub async fn text(&mut self, text: &str) -> Result<()> {
        Ok(self.output.write_all(text.as_bytes()).await?)
    }

    async fn key(&mut self, key: &str, value: serde_json::Value) -> Result<()> {
        self.text(&format!(",\n\"{key}\": {value}")).await
    }

    async fn list<R: Record + Serialize>(&mut self, key: &str) -> Result<()> {
        self.list_as(key, |record: R| record).await
    }

    async fn list_as<R: Record, T: Serialize>(&mut self, key: &str, convert: impl Fn(R) -> T) -> Result<()> {
        self.text(&format!(",\n\"{key}\": [")).await?;
        self.items("\n", convert).await?;
        self.text("]").await
    }

    /// Writes all of the workflow's records of a kind, one to a line, with `lead` before the first.
    pub async fn items<R: Record, T: Serialize>(
        &mut self,
        mut lead: &str,
        convert: impl Fn(R) -> T,
    ) -> Result<()> {
        let (table, key) = (R::KIND.table, R::KEY);
        let sql = format!(
            "SELECT json_group_array(k) FROM
             (SELECT {key} AS k FROM {table} WHERE workflow_id = ? AND {key} > ? ORDER BY {key} LIMIT {ROWS_PER_READ})"
        );
        let mut after = 0;
        loop {
            let row = statement(&sql, values![self.workflow, after]).fetch_one(&mut *self.snapshot).await?;
            let mut keys: Vec<i64> = serde_json::from_str(row.try_get(0)?)?;
            let (count, bytes) = sizes::fitting::<R>(&mut *self.snapshot, &keys, BYTES_PER_READ).await?;
            keys.truncate(count);
            Account::current().reserve(bytes.min(Account::current().fair_share())).await?;
            let Some(&last) = keys.last() else { return Ok(()) };
            after = last;
            let mut text = Vec::new();
            for record in fetch::<R>(&mut *self.snapshot, &keys, Some(self.workflow)).await? {
                text.extend_from_slice(std::mem::replace(&mut lead, ",\n").as_bytes());
                serde_json::to_writer(&mut text, &convert(record))?;
                if text.len() > 1 << 20 {
                    self.output.write_all(&std::mem::take(&mut text)).await?;
                }
            }
            self.output.write_all(&text).await?;
        }
    }

    async fn jobs(&mut self) -> Result<()> {
        let (mut sets, mut listed) = (Sets::default(), Vec::new());
        for kind in ["jobs", "files", "user_data"] {
            for (id, members) in sets_of(self.snapshot, self.workflow, kind).await? {
                listed.push(json!({ "id": id, "kind": kind, "members": members }));
                sets.0.insert(id, members);
            }
        }
        let mut links = 0;
        for column in Link::ALL.map(Link::column).into_iter().take(if listed.is_empty() { 0 } else { 5 }) {
            let sql = format!(
                "SELECT -value, count(*) FROM jobs, json_each({column})
                 WHERE workflow_id = ? AND instr({column}, '-') AND value < 0 GROUP BY value"
            );
            for row in statement(sql, values![self.workflow]).fetch_all(&mut *self.snapshot).await? {
                let (set, users): (i64, u64) = (row.try_get(0)?, row.try_get(1)?);
                links += sets.0.get(&set).map_or(0, |members| members.len()) * users;
            }
        }
        if links > MOST_EXPANDED_LINKS {
            self.key("id_sets", listed.into()).await?;
            return self.list_as("jobs", |LinkedJob(job)| job).await;
        }
        let expanded = |LinkedJob(mut job)| {
            job.depends_on_job_ids =
                sets.expand(job.depends_on_job_ids.iter().map(|id| id.0)).iter().map(JobId).collect();
            let Job { input_file_ids, output_file_ids, input_user_data_ids, output_user_data_ids, .. } =
                &mut job;
            for ids in [input_file_ids, output_file_ids, input_user_data_ids, output_user_data_ids] {
                *ids = sets.expand(std::mem::take(ids)).iter().collect();
            }
            job
        };
        self.list_as("jobs", expanded).await
    }
}

impl Store {
    /// It holds a reader until it is done, so `output` should be a file and not a client.
    pub async fn export(
        &self,
        workflow: WorkflowId,
        options: ExportOptions,
        output: impl AsyncWrite + Unpin,
    ) -> Result<()> {
        let (record, actions) =
            (self.workflow(workflow).await?, self.workflow_actions(workflow, false).await?);
        let changed =
            if options.include_results { self.jobs_with_changed_inputs(workflow).await? } else { Vec::new() };
        let mut snapshot = self.readers.begin().await?;
        let mut document = Document { snapshot: &mut snapshot, workflow, output };
        document.text(&format!("{{\"export_version\": \"{}\"", super::VERSION)).await?;
        document.key("exported_at", rfc3339(now()).into()).await?;
        document.key("workflow", json!(record)).await?;
        document.list::<File>("files").await?;
        document.list::<UserData>("user_data").await?;
        document.list::<ResourceRequirements>("resource_requirements").await?;
        document.list::<SlurmScheduler>("slurm_schedulers").await?;
        document.list::<LocalScheduler>("local_schedulers").await?;
        document.list::<FailureHandler>("failure_handlers").await?;
        document.list::<RoCrateEntity>("ro_crate_entities").await?;
        document.jobs().await?;
        document.key("workflow_actions", json!(actions)).await?;
        if options.include_results {
            document.list::<JobResult>("results").await?;
            document.list::<ComputeNode>("compute_nodes").await?;
            document.list::<SlurmStats>("slurm_stats").await?;
            document.key("changed_job_ids", json!(changed)).await?;
        }
        if options.include_events {
            document.list::<Event>("events").await?;
        }
        document.text("\n}\n").await?;
        Ok(document.output.flush().await?)
    }
}
