//! Jobs that a running job adds to its workflow.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::json;
use weft_engine::StoredJob;
use weft_model::{
    JobId, WorkflowId,
    control::{SpawnJob, SpawnRequest, Spawned},
    ranges::Ranges,
    records::Job,
    resources::DEFAULT_REQUIREMENTS,
};

use crate::{
    Link, Result, StoreError, Transaction,
    building::{Grouping, JOBS, blame, job_row, link_groups, linked, stored_job, tidy},
    planned_rows::json,
};

const LINEAGE_PREFIX: &str = "__torc_lineage__";
const LINEAGE_VARIABLES: [&str; 2] = ["TORC_ORCHESTRATOR_LINEAGE_ID", "WEFT_ORCHESTRATOR_LINEAGE_ID"];

pub enum SpawnOutcome {
    /// An earlier call added these very jobs.
    Replay(Spawned),
    /// With the jobs as the engine takes them.
    New(Spawned, Vec<(StoredJob, Vec<JobId>)>),
}

fn invalid<T>(message: String) -> Result<T> {
    Err(StoreError::Invalid(message))
}

impl Transaction {
    /// Checks a request against the stored workflow, and stores its jobs and its lineage's record.
    pub async fn spawn(
        &self,
        workflow: WorkflowId,
        caller: JobId,
        request: SpawnRequest,
    ) -> Result<SpawnOutcome> {
        let SpawnRequest { jobs, lineage, state } = request;
        check_among_themselves(&jobs)?;
        let lineage = match lineage {
            Some(lineage) => lineage,
            None => self.job_names(&[caller]).await?.remove(&caller).unwrap_or_default(),
        };
        let iterations = self.iterations_of(workflow, &lineage).await?;
        if jobs.is_empty() {
            if let Some(state) = state {
                let data = json!({"generation": iterations, "final": true, "state": state});
                self.record_lineage(workflow, format!("{LINEAGE_PREFIX}{lineage}__final"), data).await?;
            }
            return Ok(SpawnOutcome::New(
                Spawned { spawned_job_ids: Vec::new(), iteration: iterations },
                Vec::new(),
            ));
        }

        let known = self.ids_of_names(workflow, &jobs).await?;
        let existing: Vec<_> = jobs.iter().filter_map(|job| known.get(&job.name).copied()).collect();
        if existing.len() == jobs.len() {
            return Ok(SpawnOutcome::Replay(Spawned { spawned_job_ids: existing, iteration: iterations }));
        }
        if let Some(taken) = jobs.iter().find(|job| known.contains_key(&job.name)) {
            return invalid(format!(
                "a job named {:?} already exists; give each new job a new name",
                taken.name
            ));
        }
        let settings = self.load_settings(workflow).await?;
        let (iteration, limit) = (iterations + 1, settings.dynamic_jobs.max_iterations);
        if iteration > limit {
            return invalid(format!(
                "the lineage {lineage:?} has reached its {limit} iterations; raise dynamic_jobs.max_iterations to go on"
            ));
        }
        let data = json!({"generation": iteration, "spawn_count": iteration, "state": state});
        self.record_lineage(workflow, format!("{LINEAGE_PREFIX}{lineage}__g{iteration:06}"), data).await?;
        let mut jobs = self.resolve(workflow, caller, jobs, known).await?;
        let mut grouping = Grouping::after(self.groups(workflow).await?);
        for (position, job) in jobs.iter_mut().enumerate() {
            job.env.extend(LINEAGE_VARIABLES.map(|name| (name.to_owned(), lineage.clone())));
            tidy(job, &settings).map_err(|fault| blame(position, job, fault))?;
            grouping.assign(job);
        }
        let row = |job: &Job| job_row(job, &Link::ALL.map(|link| linked(job, link)), false);
        self.insert_all(JOBS.inserts(jobs.iter().map(row)).collect::<Result<_>>()?).await?;
        grouping.store(&mut *self.write().await?, workflow).await?;
        let ids: Ranges = jobs.iter().map(|job| job.id.0).collect();
        link_groups(&mut *self.write().await?, workflow, &ids).await?;
        let spawned = Spawned { spawned_job_ids: jobs.iter().map(|job| job.id).collect(), iteration };
        Ok(SpawnOutcome::New(
            spawned,
            jobs.into_iter().map(|job| (stored_job(&job), job.depends_on_job_ids)).collect(),
        ))
    }

    async fn record_lineage(
        &self,
        workflow: WorkflowId,
        name: String,
        data: serde_json::Value,
    ) -> Result<()> {
        let id = self.reserve("user_data", 1).await?;
        let sql = "DELETE FROM user_data WHERE workflow_id = ?1 AND name = ?2;
                   INSERT INTO user_data (workflow_id, name, id, data, is_ephemeral) VALUES (?1, ?2, ?3, ?4, 1)";
        self.edit(sql, values![workflow, name, id, data]).await.map(drop)
    }

    async fn iterations_of(&self, workflow: WorkflowId, lineage: &str) -> Result<u32> {
        let count = sqlx::query_scalar(
            // The colon is the character after the digits.
            "SELECT count(*) FROM user_data WHERE workflow_id = ?1 AND name >= ?2 AND name < ?2 || ':'
             AND substr(name, length(?2) + 1) NOT GLOB '*[^0-9]*'",
        );
        Ok(count
            .bind(workflow.0)
            .bind(format!("{LINEAGE_PREFIX}{lineage}__g"))
            .fetch_one(&self.readers)
            .await?)
    }

    /// The existing jobs among the names that the request uses.
    async fn ids_of_names(&self, workflow: WorkflowId, jobs: &[SpawnJob]) -> Result<HashMap<String, JobId>> {
        let names: BTreeSet<_> =
            jobs.iter().flat_map(|job| job.depends_on.iter().flatten().chain([&job.name])).collect();
        let found = sqlx::query_as(
            "SELECT name, id FROM jobs INDEXED BY jobs_by_name
             WHERE workflow_id = ? AND name IN (SELECT value FROM json_each(?))",
        );
        let found: Vec<(String, i64)> =
            found.bind(workflow.0).bind(json(&names)).fetch_all(&self.readers).await?;
        Ok(found.into_iter().map(|(name, id)| (name, JobId(id))).collect())
    }

    async fn resolve(
        &self,
        workflow: WorkflowId,
        caller: JobId,
        jobs: Vec<SpawnJob>,
        mut ids: HashMap<String, JobId>,
    ) -> Result<Vec<Job>> {
        let sets = sqlx::query_as("SELECT name, id FROM resource_requirements WHERE workflow_id = ?");
        let sets: Vec<(String, i64)> = sets.bind(workflow.0).fetch_all(&self.readers).await?;
        let requirements: HashMap<String, i64> = sets.into_iter().collect();
        let first_id = self.reserve("jobs", jobs.len()).await?;
        ids.extend((first_id..).zip(&jobs).map(|(id, job)| (job.name.clone(), JobId(id))));

        let mut resolved = Vec::with_capacity(jobs.len());
        for job in jobs {
            let set_name = job.resource_requirements.as_deref().unwrap_or(DEFAULT_REQUIREMENTS);
            let Some(&requirements_id) = requirements.get(set_name) else {
                return invalid(format!(
                    "job {:?} names the unknown resource requirements {set_name:?}",
                    job.name
                ));
            };
            let mut depends_on = BTreeSet::from([caller]);
            for name in job.depends_on.iter().flatten() {
                let Some(&id) = ids.get(name) else {
                    return invalid(format!("job {:?} waits for {name:?}, which does not exist", job.name));
                };
                depends_on.insert(id);
            }
            resolved.push(Job {
                id: ids[&job.name],
                attempt_id: 1,
                origin: Some("spawn".to_owned()),
                resource_requirements_id: requirements_id,
                labels: job.labels.unwrap_or_default(),
                priority: job.priority.unwrap_or(0),
                cancel_on_blocking_job_failure: job.cancel_on_blocking_job_failure.unwrap_or(true),
                depends_on_job_ids: depends_on.into_iter().collect(),
                ..Job::new(workflow, job.name, job.command)
            });
        }
        Ok(resolved)
    }
}

/// No old job can wait for a new one, so a cycle can only be among the new.
fn check_among_themselves(jobs: &[SpawnJob]) -> Result<()> {
    let mut waits_for: BTreeMap<&str, usize> = BTreeMap::new();
    for job in jobs {
        if waits_for.insert(&job.name, 0).is_some() {
            return invalid(format!("the name {:?} is used twice; give each job its own", job.name));
        }
    }
    let mut dependents: HashMap<&str, Vec<&str>> = HashMap::new();
    for job in jobs {
        let siblings: Vec<_> =
            job.depends_on.iter().flatten().filter(|name| waits_for.contains_key(name.as_str())).collect();
        waits_for.insert(&job.name, siblings.len());
        siblings.into_iter().for_each(|sibling| dependents.entry(sibling).or_default().push(&job.name));
    }
    let mut free: Vec<_> =
        waits_for.iter().filter(|(_, count)| **count == 0).map(|(&name, _)| name).collect();
    while let Some(name) = free.pop() {
        waits_for.remove(name);
        for dependent in dependents.remove(name).unwrap_or_default() {
            let count = waits_for.entry(dependent).or_default();
            *count -= 1;
            free.extend((*count == 0).then_some(dependent));
        }
    }
    if waits_for.is_empty() {
        return Ok(());
    }
    let stuck: Vec<_> = waits_for.into_keys().take(10).collect();
    invalid(format!(
        "these jobs are on or behind a cycle: {}; remove one of their dependencies",
        stuck.join(", ")
    ))
}
