//! Adding jobs to a stored workflow, all of a request or none.

use std::collections::HashMap;

use weft_engine::{Dependency, JobState, Needs, StoredJob};
use weft_model::{
    JobId, JobStatus, WorkflowId, ranges::Ranges, records::Job, resources::DEFAULT_REQUIREMENTS,
};

use super::{
    COUNT_COLUMNS, add_uses,
    job_rows::{FEW_LINKS, Grouping, JOBS, job_row, linked, tidy},
    link_groups, tally,
};
use crate::{
    Link, RecordKind, Result, StoreError, Transaction,
    listing::Selection,
    planned_rows::{SETS, json},
};

/// New jobs, as the engine takes them.
pub struct JobAddition {
    pub jobs: Vec<(StoredJob, Vec<Dependency>)>,
    /// The new sets that they wait for.
    pub sets: Vec<(i64, Ranges)>,
}

impl Transaction {
    /// Checks and stores the jobs, and fills in what the server sets.
    pub async fn add_jobs(&self, workflow: WorkflowId, jobs: &mut [Job]) -> Result<JobAddition> {
        let settings = self.load_settings(workflow).await?;
        let default = Selection::in_workflow(RecordKind::REQUIREMENTS, workflow);
        let default = self.ids(&default.filter("x.name = ?", Some(DEFAULT_REQUIREMENTS))).await?.pop();
        for (position, job) in jobs.iter_mut().enumerate() {
            tidy(job, &settings).map_err(|fault| blame(position, job, fault))?;
            if job.resource_requirements_id == 0 {
                job.resource_requirements_id = default.unwrap_or_default();
            }
        }
        self.check_ids(workflow, jobs, "resource_requirements_id", RecordKind::REQUIREMENTS, |job| {
            vec![job.resource_requirements_id]
        })
        .await?;
        let scheduler = |job: &Job| Vec::from_iter(job.scheduler_id);
        self.check_ids(workflow, jobs, "scheduler_id", RecordKind::SCHEDULER, scheduler).await?;
        let handler = |job: &Job| Vec::from_iter(job.failure_handler_id);
        self.check_ids(workflow, jobs, "failure_handler_id", RecordKind::FAILURE_HANDLER, handler).await?;
        for link in Link::ALL {
            self.check_ids(workflow, jobs, link.field(), link.target(), |job| linked(job, link)).await?;
        }

        let first_id = self.reserve("jobs", jobs.len()).await?;
        let (links, sets) = self.link_columns(jobs).await?;
        let mut grouping = Grouping::after(self.groups(workflow).await?);
        for (id, job) in (first_id..).zip(jobs.iter_mut()) {
            (job.id, job.status, job.attempt_id) = (JobId(id), JobStatus::Uninitialized, 1);
            (job.start_time, job.compute_node_id) = (None, None);
            grouping.assign(job);
        }
        let rows = jobs.iter().zip(&links).map(|(job, links)| job_row(job, links, false));
        let set_rows = sets.iter().map(|((kind, members), &id)| {
            [id.into(), workflow.0.into(), (*kind).to_owned().into(), json(members).into()]
        });
        self.insert_all(JOBS.inserts(rows).chain(SETS.inserts(set_rows)).collect::<Result<_>>()?).await?;
        grouping.store(&mut *self.write().await?, workflow).await?;
        self.note_links(workflow, &Ranges::from_runs([(first_id, first_id + jobs.len() as i64 - 1)]), &links)
            .await?;

        let for_engine = jobs.iter().zip(&links).map(|(job, links)| for_engine(job, &links[0])).collect();
        let job_sets = sets.into_iter().filter(|((kind, _), _)| *kind == RecordKind::JOB.table);
        for job in jobs {
            settings
                .env
                .iter()
                .for_each(|(name, value)| _ = job.env.entry(name.clone()).or_insert(value.clone()));
        }
        Ok(JobAddition { jobs: for_engine, sets: job_sets.map(|((_, members), id)| (id, members)).collect() })
    }

    /// Brings what sums up the links of all jobs in line with those of the new ones.
    async fn note_links(&self, workflow: WorkflowId, ids: &Ranges, links: &[[Vec<i64>; 5]]) -> Result<()> {
        if links.iter().any(|[dependencies, ..]| !dependencies.is_empty()) {
            link_groups(&mut *self.write().await?, workflow, ids).await?;
        }
        for (position, column) in (1..).zip(COUNT_COLUMNS) {
            let uses = tally(links.iter().flat_map(|own| own[position].iter().copied()));
            add_uses(&mut *self.write().await?, column, &uses).await?;
        }
        if links.iter().any(|[_, flows @ ..]| flows.iter().any(|records| !records.is_empty())) {
            self.edit("UPDATE workflows SET needs_linking = 1 WHERE id = ?", values![workflow]).await?;
        }
        Ok(())
    }

    /// All the ids that the jobs have in this field, if each is a record of the workflow.
    pub(super) async fn check_ids(
        &self,
        workflow: WorkflowId,
        jobs: &[Job],
        field: &str,
        kind: RecordKind,
        ids_of: impl Fn(&Job) -> Vec<i64>,
    ) -> Result<Ranges> {
        let wanted: Ranges = jobs.iter().flat_map(&ids_of).collect();
        if wanted.is_empty() {
            return Ok(wanted);
        }
        let found = self.ids(&Selection::in_workflow(kind, workflow).within(Some(&wanted))).await?;
        let found: Ranges = found.into_iter().collect();
        if found == wanted {
            return Ok(wanted);
        }
        for (position, job) in jobs.iter().enumerate() {
            if let Some(id) = ids_of(job).into_iter().find(|id| !found.contains(*id)) {
                let fault =
                    format!("`{field}` names {} {id}, which workflow {workflow} does not have", kind.name);
                return Err(blame(position, job, StoreError::Invalid(fault)));
            }
        }
        Ok(wanted)
    }

    /// The numbers of each job's link columns, and the ids of the new sets among them.
    async fn link_columns(&self, jobs: &[Job]) -> Result<(Vec<[Vec<i64>; 5]>, NewSets)> {
        let mut sets = NewSets::new();
        let mut column = |job, link: Link| {
            let members: Ranges = linked(job, link).into_iter().collect();
            if members.len() <= FEW_LINKS {
                return members.iter().collect();
            }
            let next = sets.len() as i64 + 1;
            vec![-*sets.entry((link.target().table, members)).or_insert(next)]
        };
        let mut links: Vec<[Vec<i64>; 5]> =
            jobs.iter().map(|job| Link::ALL.map(|link| column(job, link))).collect();
        if !sets.is_empty() {
            let offset = self.reserve("id_sets", sets.len()).await? - 1;
            sets.values_mut().for_each(|id| *id += offset);
            links
                .iter_mut()
                .flatten()
                .flatten()
                .filter(|entry| **entry < 0)
                .for_each(|entry| *entry -= offset);
        }
        Ok((links, sets))
    }
}

/// By the table of their members, and those members.
type NewSets = HashMap<(&'static str, Ranges), i64>;

pub(crate) fn blame(position: usize, job: &Job, fault: StoreError) -> StoreError {
    let place = if position == 0 { String::new() } else { format!(" at index {position}") };
    StoreError::Invalid(format!("job {:?}{place}: {fault}", job.name))
}

/// A job as the engine takes it, with the state of a new one.
pub(crate) fn stored_job(job: &Job) -> StoredJob {
    StoredJob {
        id: job.id,
        group_id: job.group_id,
        needs: Needs {
            requirements_id: job.resource_requirements_id,
            scheduler_id: job.scheduler_id,
            failure_handler_id: job.failure_handler_id,
            labels: job.labels.clone(),
            user: None,
        },
        priority: job.priority,
        cancel_on_failure: job.cancel_on_blocking_job_failure,
        state: JobState::NEW,
    }
}

fn for_engine(job: &Job, depends_on: &[i64]) -> (StoredJob, Vec<Dependency>) {
    (stored_job(job), depends_on.iter().copied().map(crate::links::dependency).collect())
}
