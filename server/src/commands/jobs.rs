//! Adding, editing, steering and deleting jobs.

use weft_engine::{JobOutcome, Raise, Refusal};
use weft_model::{
    JobId, JobStatus, backends,
    control::{JobVerb, SpawnRequest, Spawned},
    feeding::{Fed, FedJob, Feed},
    records::Job,
};
use weft_store::{JobAddition, RecordKind, SpawnOutcome};

use super::{Command, Context, Create, Result};
use crate::{ApiError, extract::Patch};

const EDITABLE: &[&str] = &[
    "name",
    "command",
    "priority",
    "labels",
    "resource_requirements_id",
    "scheduler_id",
    "failure_handler_id",
    "invocation_script",
    "cancel_on_blocking_job_failure",
    "supports_termination",
    "depends_on_job_ids",
    "status",
];

impl Command for Create<Vec<Job>> {
    type Reply = Vec<Job>;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Vec<Job>> {
        let mut records = self.0;
        cx.check_room_for(records.len())?;
        let JobAddition { jobs, sets } = cx.store.add_jobs(cx.workflow, &mut records).await?;
        cx.change(|engine, workflow| engine.add_jobs(workflow, jobs, sets))?;
        Ok(records)
    }
}

/// Adds jobs to an open workflow, whose run they join at once.
pub(crate) struct FeedJobs {
    pub feed: Feed,
    pub user: String,
}

impl Command for FeedJobs {
    type Reply = Fed;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Fed> {
        let Self { feed, user } = self;
        if !cx.engine().settings(cx.workflow)?.open {
            return Err(Refusal::Closed(cx.workflow).into());
        }
        cx.check_room_for(feed.jobs.len())?;
        let mut records = Vec::with_capacity(feed.jobs.len());
        for (fed, number) in feed.jobs.into_iter().zip(cx.engine().counts(cx.workflow)?.total() + 1..) {
            records.push(job_of(cx, fed, number).await?);
        }
        let JobAddition { jobs, sets } = cx.store.add_jobs(cx.workflow, &mut records).await?;
        cx.change(|engine, workflow| engine.feed(workflow, jobs, sets))?;
        cx.change(|engine, workflow| engine.set_open(workflow, !feed.close, &user))?;
        Ok(Fed { job_ids: records.iter().map(|job| job.id).collect() })
    }
}

async fn job_of(cx: &Context<'_>, fed: FedJob, number: u64) -> Result<Job> {
    let mut ids = [None, None];
    let names = [
        (RecordKind::REQUIREMENTS, &fed.resource_requirements),
        (RecordKind::FAILURE_HANDLER, &fed.failure_handler),
    ];
    for (id, (kind, name)) in ids.iter_mut().zip(names) {
        if let Some(name) = name {
            *id = Some(cx.store.id_by_name(kind, cx.workflow, name).await?);
        }
    }
    Ok(Job {
        env: fed.env,
        depends_on_job_ids: fed.depends_on,
        resource_requirements_id: ids[0].unwrap_or_default(),
        failure_handler_id: ids[1],
        priority: fed.priority,
        labels: fed.labels,
        timeout_seconds: fed.timeout_seconds,
        ..Job::new(cx.workflow, fed.name.unwrap_or_else(|| format!("job{number}")), fed.command)
    })
}

/// Adds jobs on behalf of a running one.
pub(crate) struct SpawnJobs {
    pub caller: JobId,
    pub request: SpawnRequest,
}

impl Command for SpawnJobs {
    type Reply = Spawned;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Spawned> {
        match cx.store.spawn(cx.workflow, self.caller, self.request).await? {
            SpawnOutcome::Replay(spawned) => Ok(spawned),
            SpawnOutcome::New(spawned, jobs) => {
                cx.check_room_for(jobs.len())?;
                cx.change(|engine, workflow| engine.spawn(workflow, self.caller, jobs))?;
                Ok(spawned)
            }
        }
    }
}

pub(crate) struct UpdateJob {
    pub id: JobId,
    pub patch: Patch<Job>,
    pub user: String,
}

impl Command for UpdateJob {
    type Reply = Job;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Job> {
        let Self { id, patch, user } = self;
        let before = cx.store.job(id).await?;
        let after = patch.apply(&before, EDITABLE)?;
        check_edit(&before, &after)?;
        let edited = cx.store.update_job(&after).await?;
        if after.depends_on_job_ids != before.depends_on_job_ids {
            relink(cx, &before, &after).await?;
        }
        cx.change(|engine, workflow| engine.edit_job(workflow, edited))?;
        if after.status != before.status {
            cx.change(|engine, workflow| {
                engine.control_jobs(workflow, JobVerb::Disable, &[id], Raise::default(), &user)
            })?;
        }
        cx.flush().await?;
        Ok(cx.store.job(id).await?)
    }
}

fn check_edit(before: &Job, after: &Job) -> Result<()> {
    let Job { id, status, .. } = before;
    let early_edits = [
        ("name", after.name != before.name),
        ("depends_on_job_ids", after.depends_on_job_ids != before.depends_on_job_ids),
        ("status", after.status != *status),
    ];
    if let Some((field, _)) =
        early_edits.into_iter().find(|edit| edit.1 && *status != JobStatus::Uninitialized)
    {
        return Err(ApiError::invalid(format!("job {id} is {status}; reset it to change its `{field}`")));
    }
    if after.status != *status && after.status != JobStatus::Disabled {
        return Err(ApiError::invalid(
            "`status` can only be set to disabled here; `manage_status_change` sets others",
        ));
    }
    // The label alone tells whether a job that is out is detached, so after a change it could run twice.
    if status.is_active() && backends::named_in(&after.labels) != backends::named_in(&before.labels) {
        return Err(ApiError::invalid(format!(
            "job {id} is {status}, so its back end cannot change; wait for it, or cancel it"
        )));
    }
    Ok(())
}

async fn relink(cx: &mut Context<'_>, before: &Job, after: &Job) -> Result<()> {
    let (id, wanted) = (after.id, &after.depends_on_job_ids);
    let replaced = cx.store.replace_dependencies(after).await?;
    let is_new = |dependency: &JobId| before.depends_on_job_ids.binary_search(dependency).is_err();
    let added: Vec<_> = wanted.iter().copied().filter(is_new).collect();
    if let Some(cycle) = cx.engine().cycle_through(cx.workflow, id, &added)? {
        cx.store.refuse_known_cycle(&cycle, "`depends_on_job_ids` would close").await?;
    }
    cx.change(|engine, workflow| engine.replace_dependencies(workflow, id, &replaced, wanted))
}

/// Gives the job as it was.
pub(crate) struct DeleteJob(pub JobId);

impl Command for DeleteJob {
    type Reply = Job;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Job> {
        let deleted = cx.store.job(self.0).await?;
        let dependents = cx.engine().dependents(cx.workflow, self.0)?;
        cx.store.delete_job(cx.workflow, self.0, &dependents).await?;
        cx.change(|engine, workflow| engine.remove_job(workflow, self.0))?;
        Ok(deleted)
    }
}

/// Says how many there were.
pub(crate) struct DeleteAllJobs;

impl Command for DeleteAllJobs {
    type Reply = u64;

    async fn apply(self, cx: &mut Context<'_>) -> Result<u64> {
        let count = cx.store.delete_all_jobs(cx.workflow).await?;
        cx.reload().await?;
        Ok(count)
    }
}

/// Gives the jobs that came through the API the dependencies that their files and user data imply.
pub(crate) struct LinkJobs;

impl Command for LinkJobs {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        if cx.store.link_readers_to_writers(cx.workflow).await? {
            cx.reload().await?;
        }
        Ok(())
    }
}

pub(crate) struct ControlJobs {
    pub verb: JobVerb,
    pub jobs: Vec<JobId>,
    pub raise: Raise,
    pub user: String,
}

impl Command for ControlJobs {
    type Reply = JobOutcome;

    async fn apply(self, cx: &mut Context<'_>) -> Result<JobOutcome> {
        cx.change(|engine, workflow| {
            engine.control_jobs(workflow, self.verb, &self.jobs, self.raise, &self.user)
        })
    }
}

/// Leaves their dependents alone.
pub(crate) struct UninitializeJobs(pub Vec<JobId>);

impl Command for UninitializeJobs {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, workflow| engine.uninitialize_jobs(workflow, &self.0))
    }
}
