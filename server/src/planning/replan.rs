//! New schedulers for the jobs of a stored workflow that have yet to run.

use std::collections::HashMap;

use weft_model::{
    JobId, JobStatus, WorkflowId,
    actions::{ActionWork, ScheduleNodes, SchedulerType},
    control::RunRequest,
    hpc::{AllocationPlan, PlanOptions, Profile, Regenerate, Regenerated},
    ranges::Ranges,
    recovery::RequirementSet,
    resources::Resources,
    settings::SchedulerConfig,
    slurm::{SlurmScheduler, SubmitRequest, Submitter},
};
use weft_slurm::planner::{JobGraph, JobKind, Planner, Workload};
use weft_store::{JobNeeds, NewScheduler, OpenJob, OpenJobs, Store};

use crate::{ApiError, AppState, access::Actor, commands::ReplaceSchedulers, control::RunKind};

pub(crate) async fn regenerate(
    app: &AppState,
    workflow: WorkflowId,
    request: Regenerate,
    user: &Actor,
) -> Result<Regenerated, ApiError> {
    let profile = app.profile_for(workflow, request.profile.as_ref()).await?;
    let Replan { plan, schedulers } =
        waiting_jobs(&app.store, workflow, &profile, &request.options, &request.include_job_ids).await?;
    if !request.dry_run {
        // The first run would otherwise drop the new actions and bring back the old ones.
        let work_dir = request.submitter.work_dir.clone();
        let start = RunRequest { only_if_uninitialized: true, work_dir, ..RunRequest::default() };
        app.start_run(workflow, RunKind::Initialize, start, user).await?;
        app.execute_between_rounds(workflow, ReplaceSchedulers(schedulers)).await?;
    }
    let mut submitted_slurm_jobs = Vec::new();
    if request.submit && !request.dry_run {
        submitted_slurm_jobs = submit(app, workflow, request.submitter, user).await?;
    }
    Ok(Regenerated { workflow_id: workflow, dry_run: request.dry_run, plan, submitted_slurm_jobs })
}

/// Plans for the jobs that have yet to start, and for those in `also`.
pub(crate) async fn waiting_jobs(
    store: &Store,
    workflow: WorkflowId,
    profile: &Profile,
    options: &PlanOptions,
    also: &[JobId],
) -> Result<Replan, ApiError> {
    let open = store.open_jobs(workflow, also).await?;
    let mut wanted: Vec<bool> = open.jobs.iter().map(is_waiting).collect();
    for &job in also {
        let missing = || ApiError::invalid(format!("workflow {workflow} has no job {job}"));
        wanted[position(&open, job).ok_or_else(missing)?] = true;
    }
    let sets = store.requirements_in_use(workflow).await?;
    Replan::new(store, workflow, profile, options, &sets, &open, &wanted).await
}

pub(super) async fn submit(
    app: &AppState,
    workflow: WorkflowId,
    submitter: Submitter,
    user: &Actor,
) -> Result<Vec<String>, ApiError> {
    let submission =
        app.submit(workflow, SubmitRequest { submitter, ..SubmitRequest::default() }, user.clone()).await?;
    Ok(submission.allocations.iter().map(|allocation| allocation.scheduler_id.to_string()).collect())
}

pub(super) fn is_waiting(job: &OpenJob) -> bool {
    matches!(job.status, JobStatus::Uninitialized | JobStatus::Blocked | JobStatus::Ready)
}

fn position(open: &OpenJobs, job: JobId) -> Option<usize> {
    open.jobs.binary_search_by_key(&job, |job| job.id).ok()
}

/// The links among the open jobs, which it numbers by their position. Only `counted` jobs are waited for.
pub(super) fn graph_of(open: &OpenJobs, counted: impl Fn(usize) -> bool) -> JobGraph {
    let first_from = |id: i64| open.jobs.partition_point(|job| job.id.0 < id);
    let members = |set: &Ranges| {
        let positions = set.runs().iter().flat_map(|&(first, last)| first_from(first)..first_from(last + 1));
        positions.filter(|&job| counted(job)).map(|job| job as u32).collect::<Vec<_>>()
    };
    let mut graph = JobGraph::new(open.sets.values().map(members));
    let set_numbers: HashMap<i64, u32> = open.sets.keys().map(|id| -id).zip(0..).collect();
    for job in &open.jobs {
        let direct =
            job.depends_on.iter().filter_map(|&id| position(open, JobId(id))).filter(|&job| counted(job));
        graph.push(
            direct.map(|job| job as u32),
            job.depends_on.iter().filter_map(|id| set_numbers.get(id).copied()),
        );
    }
    graph
}

pub(crate) struct Replan {
    pub plan: AllocationPlan,
    pub schedulers: Vec<NewScheduler>,
}

impl Replan {
    /// Plans for the open jobs that are `wanted`, and changes nothing.
    pub async fn new(
        store: &Store,
        workflow: WorkflowId,
        profile: &Profile,
        options: &PlanOptions,
        sets: &[RequirementSet],
        open: &OpenJobs,
        wanted: &[bool],
    ) -> Result<Self, ApiError> {
        let settings = store.workflow(workflow).await?.settings;
        let former = Former::read(store, workflow).await?;
        let suffix = format!("regen_{}", jiff::ZonedDateTime::now().strftime("%Y%m%d_%H%M%S"));
        let planner = Planner::new(profile, options, &settings)?.with_name_suffix(suffix);

        let mut kinds = Vec::new();
        let mut known = HashMap::new();
        let mut kind_of = |needs: JobNeeds| {
            *known.entry(needs).or_insert_with(|| {
                kinds.push(former.kind(needs, sets)?);
                Some(kinds.len() as u32 - 1)
            })
        };
        let jobs = || open.jobs.iter().zip(wanted);
        let kind_of_job =
            jobs().map(|(job, &wanted)| (wanted && !job.goes_elsewhere).then(|| kind_of(job.needs))?);
        let kind_of_job: Vec<_> = kind_of_job.collect();
        let depths = graph_of(open, |job| wanted[job] || !open.jobs[job].status.is_finished()).depths();
        let workload = Workload::new(&kinds, &kind_of_job, &depths);
        let mut planned = planner.plan(&workload)?;
        if jobs().any(|(job, &wanted)| wanted && job.goes_elsewhere) {
            planned.warnings.push("left out the jobs that labels or a back end send elsewhere".into());
        }

        let plan = planned.summary(profile)?;
        let job_at = |position: i64| &open.jobs[position as usize];
        let schedulers = plan.groups.iter().zip(planned.members(&workload)).map(|(group, members)| {
            let first_job = members.all.iter().next().map(job_at);
            NewScheduler {
                config: group.scheduler.clone(),
                request: former
                    .request(first_job.and_then(|job| job.needs.scheduler_id), group.num_allocations),
                job_ids: members.all.iter().map(|job| job_at(job).id.0).collect(),
                earliest_job_ids: members.earliest.iter().map(|job| job_at(job).id.0).collect(),
            }
        });
        Ok(Self { schedulers: schedulers.collect(), plan })
    }
}

/// How the workflow has asked for nodes so far.
struct Former {
    schedulers: Vec<SlurmScheduler>,
    /// For the jobs that name no scheduler.
    fallback: Option<SchedulerConfig>,
    requests: Vec<ScheduleNodes>,
}

impl Former {
    async fn read(store: &Store, workflow: WorkflowId) -> Result<Self, ApiError> {
        let schedulers = store.schedulers(workflow).await?;
        let fallback = match &schedulers[..] {
            [] => None,
            [only] => Some(only.config.clone()),
            // Its nodes may be meant for other jobs.
            [first, ..] => Some(SchedulerConfig { partition: None, gres: None, ..first.config.clone() }),
        };
        let actions = store.workflow_actions(workflow, false).await?.into_iter();
        let requests = actions.filter_map(|action| match action.work {
            ActionWork::ScheduleNodes(request) if request.scheduler_type == SchedulerType::Slurm => {
                Some(request)
            }
            _ => None,
        });
        Ok(Self { schedulers, fallback, requests: requests.collect() })
    }

    fn kind<'a>(&'a self, needs: JobNeeds, sets: &'a [RequirementSet]) -> Option<JobKind<'a>> {
        let set = sets.iter().find(|set| set.id == needs.requirements_id)?;
        let resources = Resources {
            memory_bytes: set.resources.memory_bytes.max(needs.memory_bytes.unwrap_or(0)),
            runtime_seconds: set.resources.runtime_seconds.max(needs.runtime_seconds.unwrap_or(0)),
            ..set.resources
        };
        let own = self.schedulers.iter().find(|scheduler| Some(scheduler.id) == needs.scheduler_id);
        let former = own.map(|scheduler| &scheduler.config).or(self.fallback.as_ref());
        Some(JobKind { requirements: &set.name, resources, former })
    }

    /// The new workers are started as those of that scheduler were.
    fn request(&self, scheduler_id: Option<i64>, num_allocations: u32) -> ScheduleNodes {
        let own = self.requests.iter().find(|request| request.scheduler_id == scheduler_id);
        let former = own.or(self.requests.first());
        ScheduleNodes {
            scheduler_type: SchedulerType::Slurm,
            scheduler_id: None,
            num_allocations,
            start_one_worker_per_node: former.is_some_and(|former| former.start_one_worker_per_node),
            max_parallel_jobs: former.and_then(|former| former.max_parallel_jobs),
        }
    }
}
