//! The second pass over an export: its long lists as rows, with new ids.

use std::{collections::BTreeMap, fs};

use serde_json::Value;
use tokio::sync::mpsc;
use weft_model::{
    JobId, JobStatus, WorkflowId,
    records::{Event, File, ImportOptions, Imported, Job, JobResult, RoCrateEntity, UserData},
    settings::WorkflowSettings,
    slurm::SlurmStats,
};

use super::{
    id_map::IdMap,
    reading::{read_lists, record},
};
use crate::{
    Link, Result, StoreError,
    building::{Edges, Grouping, JOBS, job_row, linked, tidy_imported},
    bulk::{Cell, Insert, Table},
    planned_rows::{FILES, USER_DATA, json, stored_size},
    records::{check_text, check_unless_blank, file_row, user_data_row},
};

const RESULTS: Table<18> = Table {
    name: "results",
    columns: [
        "job_id",
        "workflow_id",
        "run_id",
        "attempt_id",
        "worker_id",
        "status",
        "reason",
        "return_code",
        "ready_at",
        "started_at",
        "finished_at",
        "peak_memory_bytes",
        "avg_memory_bytes",
        "peak_cpu_percent",
        "avg_cpu_percent",
        "cpu_seconds",
        "message",
        "last_error_line",
    ],
};
const SLURM_STATS: Table<5> =
    Table { name: "slurm_stats", columns: ["job_id", "workflow_id", "run_id", "attempt_id", "record"] };
const EVENTS: Table<3> = Table { name: "events", columns: ["timestamp", "workflow_id", "data"] };
const ENTITIES: Table<5> = Table {
    name: "ro_crate_entities",
    columns: ["entity_id", "workflow_id", "file_id", "entity_type", "metadata"],
};

/// Items are turned into rows this many at a time, or sooner if they are large.
const BATCH_ITEMS: usize = 500;
const BATCH_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Ids {
    pub workflow: WorkflowId,
    pub jobs: IdMap,
    pub files: IdMap,
    pub user_data: IdMap,
    pub nodes: IdMap,
    /// By the table of their members.
    pub sets: BTreeMap<&'static str, IdMap>,
    /// The default set may be missing from an export, or come anywhere in it.
    pub requirements: BTreeMap<i64, i64>,
    pub schedulers: IdMap,
    pub handlers: IdMap,
}

/// What is learned on the way, and stored at the end.
#[derive(Default)]
pub(super) struct Findings {
    pub counts: Imported,
    pub grouping: Grouping,
    /// By the position of the job.
    pub groups: Vec<u8>,
    pub jobs_by_status: BTreeMap<(i64, u8), u64>,
    pub edges: Edges,
    /// The numbers in the columns of input files, and in those of output files.
    pub file_links: [Vec<i64>; 2],
    pub last_run: u32,
}

#[derive(Default)]
struct Batch {
    jobs: Vec<[Cell; 26]>,
    files: Vec<[Cell; 8]>,
    user_data: Vec<[Cell; 5]>,
    results: Vec<[Cell; 18]>,
    slurm_stats: Vec<[Cell; 5]>,
    events: Vec<[Cell; 3]>,
    entities: Vec<[Cell; 5]>,
}

impl Batch {
    /// Fails once the writer has stopped, which then has the error that matters.
    fn send(self, sender: &mpsc::Sender<Result<Insert>>) -> Result<()> {
        let mut inserts = (JOBS.inserts(self.jobs.into_iter()).chain(FILES.inserts(self.files.into_iter())))
            .chain(USER_DATA.inserts(self.user_data.into_iter()))
            .chain(RESULTS.inserts(self.results.into_iter()))
            .chain(SLURM_STATS.inserts(self.slurm_stats.into_iter()))
            .chain(EVENTS.inserts(self.events.into_iter()))
            .chain(ENTITIES.inserts(self.entities.into_iter()));
        inserts.try_for_each(|insert| {
            sender.blocking_send(insert).map_err(|_| std::io::Error::other("stopped").into())
        })
    }
}

pub(super) struct Converter<'a> {
    pub ids: &'a Ids,
    pub options: &'a ImportOptions,
    pub settings: &'a WorkflowSettings,
}

impl Converter<'_> {
    /// Blocks.
    pub fn send_rows(&self, file: &fs::File, sender: &mpsc::Sender<Result<Insert>>) -> Result<Findings> {
        let mut found = Findings { groups: vec![0; self.ids.jobs.len()], ..Findings::default() };
        let (mut batch, mut items, mut bytes) = (Batch::default(), 0, 0);
        read_lists(file, |key, item| {
            self.convert(key, item, &mut batch, &mut found)?;
            (items, bytes) = (items + 1, bytes + item.len());
            if items == BATCH_ITEMS || bytes > BATCH_BYTES {
                (items, bytes) = (0, 0);
                std::mem::take(&mut batch).send(sender)?;
            }
            Ok(())
        })?;
        batch.send(sender).map(|()| found)
    }

    fn convert(&self, key: &str, item: &str, batch: &mut Batch, found: &mut Findings) -> Result<()> {
        let (ids, workflow_id) = (self.ids, self.ids.workflow);
        match key {
            "jobs" => batch.jobs.push(self.job(record(item)?, found)?),
            "files" => {
                let file: File = record(item)?;
                check_text("name", &file.name)?;
                check_unless_blank("path", &file.path)?;
                let id = ids.files.get("id", file.id)?;
                batch.files.push(file_row(File {
                    id,
                    workflow_id,
                    is_input: false,
                    is_output: false,
                    ..file
                }));
            }
            "user_data" => {
                let data: UserData = record(item)?;
                check_text("name", &data.name)?;
                batch.user_data.push(user_data_row(&UserData {
                    id: ids.user_data.get("id", data.id)?,
                    workflow_id,
                    ..data
                }));
            }
            "ro_crate_entities" => batch.entities.push(self.entity(record(item)?)),
            "results" if !self.options.skip_results => batch.results.push(self.result(record(item)?, found)?),
            "slurm_stats" if !self.options.skip_results => {
                let stats: SlurmStats = record(item)?;
                let mut stats = SlurmStats {
                    workflow_id,
                    job_id: JobId(ids.jobs.get("job_id", stats.job_id.0)?),
                    ..stats
                };
                stats.bound();
                let (job, run, attempt) =
                    (stats.job_id.0.into(), stats.run_id.into(), stats.attempt_id.into());
                batch.slurm_stats.push([job, workflow_id.0.into(), run, attempt, json(&stats).into()]);
            }
            "events" if !self.options.skip_events => {
                found.counts.events += 1;
                batch.events.push(self.event(record(item)?));
            }
            _ => {}
        }
        Ok(())
    }

    fn job(&self, mut job: Job, found: &mut Findings) -> Result<[Cell; 26]> {
        let ids = self.ids;
        tidy_imported(&mut job, self.settings)?;
        (job.id, job.workflow_id) = (JobId(ids.jobs.get("id", job.id.0)?), ids.workflow);
        job.resource_requirements_id =
            *ids.requirements.get(&job.resource_requirements_id).ok_or_else(|| {
                StoreError::Invalid("`resource_requirements_id` names a set that the export lacks".to_owned())
            })?;
        job.scheduler_id = job.scheduler_id.map(|id| ids.schedulers.get("scheduler_id", id)).transpose()?;
        job.failure_handler_id =
            job.failure_handler_id.map(|id| ids.handlers.get("failure_handler_id", id)).transpose()?;
        let mut links: [Vec<i64>; 5] = Default::default();
        for (column, link) in links.iter_mut().zip(Link::ALL) {
            let records = match link {
                Link::DependsOn => &ids.jobs,
                Link::InputFiles | Link::OutputFiles => &ids.files,
                Link::InputUserData | Link::OutputUserData => &ids.user_data,
            };
            let renumber = |entry: i64| match entry {
                ..0 => {
                    ids.sets[link.target().table].get(link.field(), entry.saturating_neg()).map(|set| -set)
                }
                _ => records.get(link.field(), entry),
            };
            *column = linked(&job, link).into_iter().map(renumber).collect::<Result<_>>()?;
            column.sort_unstable();
            column.dedup();
        }

        let has_begun =
            job.status.is_active() || job.status.is_finished() || job.status == JobStatus::PendingFailed;
        job.status = match job.status {
            _ if !self.options.keep_status => JobStatus::Uninitialized,
            // The engine finds their places.
            JobStatus::Ready | JobStatus::Pending | JobStatus::Running => JobStatus::Blocked,
            status => status,
        };
        // A later attempt must not take the id of one whose result has come along.
        let has_history = !self.options.skip_results;
        job.attempt_id = if has_history { job.attempt_id.clamp(1, 1 << 30) } else { 1 };
        found.grouping.assign(&mut job);
        found.groups[(job.id.0 - ids.jobs.first) as usize] = job.group_id.0 as u8;
        *found.jobs_by_status.entry((job.group_id.0, job.status.code())).or_default() += 1;
        found.edges.extend(links[0].iter().map(|&entry| (job.id.0, entry)));
        found.file_links.iter_mut().zip(&links[1..]).for_each(|(all, own)| all.extend(own));
        Ok(job_row(&job, &links, has_history && has_begun))
    }

    fn result(&self, result: JobResult, found: &mut Findings) -> Result<[Cell; 18]> {
        let report = result.report().map_err(StoreError::Invalid)?;
        found.counts.results += 1;
        found.last_run = found.last_run.max(result.run_id);
        Ok([
            self.ids.jobs.get("job_id", result.job_id.0)?.into(),
            self.ids.workflow.0.into(),
            result.run_id.into(),
            result.attempt_id.into(),
            self.ids.nodes.find(result.compute_node_id.0).unwrap_or(0).into(),
            u32::from(result.status.code()).into(),
            json(&report.reason).trim_matches('"').to_owned().into(),
            i64::from(result.return_code).into(),
            result.ready_at_ms.and_then(weft_model::bounds::moment).into(),
            report.started_at.into(),
            report.finished_at.into(),
            report.usage.peak_memory_bytes.map(stored_size).into(),
            report.usage.avg_memory_bytes.map(stored_size).into(),
            report.usage.peak_cpu_percent.into(),
            report.usage.avg_cpu_percent.into(),
            report.cpu_seconds.into(),
            report.message.into(),
            report.last_error_line.into(),
        ])
    }

    fn event(&self, mut event: Event) -> [Cell; 3] {
        let Ids { jobs, nodes, .. } = self.ids;
        for (key, ids) in [("job_id", jobs), ("job_ids", jobs), ("compute_node_id", nodes)] {
            let values = match event.data.get_mut(key) {
                Some(Value::Array(values)) => values.iter_mut().collect(),
                other => Vec::from_iter(other),
            };
            for value in values {
                if let Some(new) = value.as_i64().and_then(|old| ids.find(old)) {
                    *value = new.into();
                }
            }
        }
        [event.timestamp.into(), self.ids.workflow.0.into(), event.data.to_string().into()]
    }

    fn entity(&self, entity: RoCrateEntity) -> [Cell; 5] {
        let (mut entity_id, mut metadata) = (entity.entity_id, Value::Object(entity.metadata));
        self.renumber_job(&mut entity_id);
        self.renumber_jobs_in(&mut metadata);
        let file_id = entity.file_id.and_then(|id| self.ids.files.find(id));
        [
            entity_id.into(),
            self.ids.workflow.0.into(),
            file_id.into(),
            entity.entity_type.into(),
            metadata.to_string().into(),
        ]
    }

    fn renumber_jobs_in(&self, value: &mut Value) {
        match value {
            Value::String(text) => self.renumber_job(text),
            Value::Array(values) => values.iter_mut().for_each(|value| self.renumber_jobs_in(value)),
            Value::Object(fields) => fields.values_mut().for_each(|value| self.renumber_jobs_in(value)),
            _ => {}
        }
    }

    /// In the likes of `#job-7-attempt-1`.
    fn renumber_job(&self, text: &mut String) {
        if let Some((old, rest)) = text.strip_prefix("#job-").and_then(|rest| rest.split_once('-'))
            && let Some(new) = old.parse().ok().and_then(|old| self.ids.jobs.find(old))
        {
            *text = format!("#job-{new}-{rest}");
        }
    }
}
