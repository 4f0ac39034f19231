//! What users ask of a dispatcher: to submit, to add allocations, to check them, and how things stand.

use weft_model::{
    JobStatus, WorkflowId,
    actions::{SchedulerType, Trigger},
    control::{Placement, RunRequest},
    protocol::Folders,
    resources::Demand,
    settings::{ExecutionMode, SchedulerConfig},
    slurm::{
        AutoAllocation, DispatcherState, Errand, PlannedAllocations, ScheduleRequest, Submission,
        SubmitRequest, Submitter, SyncReport,
    },
    units::parse_walltime,
};
use weft_slurm::Slurm;
use weft_store::slurm::Order;

use super::{
    Memory, Result, account::Account, automatic::never_starts, polling::Queues, sending::MOST_AT_ONCE,
    submitted::Submitted,
};
use crate::{
    ApiError, AppState,
    access::Actor,
    commands::Place,
    control::{Command, RunKind},
    now,
};

const POLL_SECONDS: std::ops::RangeInclusive<f64> = 0.1..=86_400.0;
const LONGEST_PREFIX: usize = 200;

fn planned(scheduler: Option<&SchedulerConfig>, count: u32, trigger: Option<Trigger>) -> PlannedAllocations {
    let node_seconds =
        scheduler.map_or(0.0, |it| f64::from(it.nodes) * parse_walltime(&it.walltime).unwrap_or(0) as f64);
    let max_node_hours = f64::from(count) * node_seconds / 3600.0;
    PlannedAllocations { scheduler: scheduler.cloned(), num_allocations: count, trigger, max_node_hours }
}

impl AppState {
    /// Submits the workflow's present run: its actions fire from now on, or its allocations follow its jobs.
    pub async fn submit(&self, id: WorkflowId, request: SubmitRequest, user: Actor) -> Result<Submission> {
        let memory = &mut *self.dispatcher.take_turn().await;
        let mut workflow = Submitted::load(self, id).await?;
        workflow.accept(request.submitter, &user).await?;
        memory.profiles.remove(&id);
        let mut submission = workflow.preview(memory, request.automatic).await?;
        if request.dry_run {
            return Ok(Submission { dry_run: true, ..submission });
        }
        workflow.begin(request.force, user, true).await?;
        workflow.keep_server(memory);
        // What is on record may have gone while no server ran.
        let _ = workflow.check_allocations(&mut Queues::new(), false).await;
        let known = workflow.allocations.len();
        workflow.start_local_workers().await?;
        workflow.fire_due_actions().await?;
        workflow.allocate_automatically(memory).await?;
        if workflow.live().next().is_none() && !submission.is_automatic {
            workflow.repeat_actions().await?;
        }
        workflow.send_for(&mut submission, known).await?;
        let is_served = workflow.live().next().is_some()
            || workflow.progress.counts.count_where(JobStatus::is_active) > 0
            || submission.planned.iter().any(|planned| planned.scheduler.is_none());
        if !is_served {
            let why = workflow.record.problem.clone().or(submission.warnings.into_iter().next());
            let none_due = || {
                format!("no `schedule_nodes` action is due; `weft slurm schedule-nodes {id}` asks for one")
            };
            return Err(ApiError::invalid(format!(
                "workflow {id} got no allocation: {}",
                why.unwrap_or_else(none_due)
            )));
        }
        Ok(submission)
    }

    pub async fn schedule_nodes(
        &self,
        id: WorkflowId,
        request: ScheduleRequest,
        user: Actor,
    ) -> Result<Submission> {
        let memory = &mut *self.dispatcher.take_turn().await;
        let mut workflow = Submitted::load(self, id).await?;
        // It is meant for these allocations, and not for those that actions add later.
        let max_parallel_jobs = request.submitter.max_parallel_jobs;
        let standing_cap = workflow.record.submitter.max_parallel_jobs;
        workflow.accept(request.submitter.clone(), &user).await?;
        workflow.record.submitter.max_parallel_jobs = standing_cap;
        let (scheduler_id, order) = workflow.order_of_request(&request)?;
        let asked = planned(Some(workflow.scheduler(scheduler_id)?), order.count, None);
        let mut submission = Submission { workflow_id: id, planned: vec![asked], ..Submission::default() };
        if !request.suppress_actions {
            submission.planned.extend(workflow.planned_by_actions().await?);
        }
        if request.dry_run {
            return Ok(Submission { dry_run: true, ..submission });
        }
        workflow.begin(false, user, false).await?;
        workflow.keep_server(memory);
        let known = workflow.allocations.len();
        workflow.order(scheduler_id, Order { max_parallel_jobs, ..order }, None).await?;
        workflow.send_for(&mut submission, known).await?;
        if request.suppress_actions {
            for action in self.store.node_actions(id).await? {
                self.store.claim_node_action(action.id, now()).await?;
            }
        }
        workflow.fire_due_actions().await?;
        workflow.send_for(&mut submission, known).await?;
        Ok(submission)
    }

    /// Has a workflow that may have no job yet get allocations whenever jobs are ready.
    pub(crate) async fn allocate_on_demand(
        &self,
        id: WorkflowId,
        folders: Folders,
        automatic: AutoAllocation,
    ) -> Result<()> {
        let memory = &mut *self.dispatcher.take_turn().await;
        let mut workflow = Submitted::load(self, id).await?;
        memory.profiles.remove(&id);
        workflow.forget_failures();
        (workflow.record.run_id, workflow.record.automatic) =
            (Some(workflow.progress.run_id), Some(automatic));
        let submitter = &mut workflow.record.submitter;
        (submitter.work_dir, submitter.output_dir) = (Some(folders.work_dir), Some(folders.output_dir));
        workflow.save().await
    }

    /// From now until the next submission, the workflow gets no allocation unasked.
    pub async fn withdraw_submission(&self, id: WorkflowId) -> Result<()> {
        let _turn = self.dispatcher.take_turn().await;
        Ok(self.store.withdraw_submission(id).await?)
    }

    /// For a command that changes the dispatcher's records, of which a round holds copies.
    pub(crate) async fn execute_between_rounds<C: Command>(
        &self,
        id: WorkflowId,
        command: C,
    ) -> Result<C::Reply> {
        let _turn = self.dispatcher.take_turn().await;
        self.control.execute(id, command).await
    }

    /// Ends a pause or a back-off.
    pub async fn resume_dispatcher(&self, id: WorkflowId) -> Result<()> {
        let _turn = self.dispatcher.take_turn().await;
        let mut workflow = Submitted::load(self, id).await?;
        if !workflow.is_submitted() {
            return Err(ApiError::invalid(format!(
                "this run of workflow {id} is not submitted; use `weft submit {id}`"
            )));
        }
        workflow.forget_failures();
        workflow.save().await
    }

    /// Checks the allocations against Slurm now. It asks nothing if none is on record as live.
    pub async fn sync_allocations(&self, id: WorkflowId, dry_run: bool) -> Result<SyncReport> {
        if self.store.live_allocations(id).await?.is_empty() {
            return Ok(SyncReport { workflow_id: id, dry_run, ..SyncReport::default() });
        }
        let _turn = self.dispatcher.take_turn().await;
        Submitted::load(self, id).await?.check_allocations(&mut Queues::new(), dry_run).await
    }

    /// Calls Slurm as the workflow's submitter would.
    pub async fn slurm_of(&self, id: WorkflowId) -> Result<Slurm> {
        Ok(Submitted::load(self, id).await?.slurm())
    }

    pub async fn dispatcher_state(&self, id: WorkflowId) -> Result<DispatcherState> {
        let workflow = Submitted::load(self, id).await?;
        let is_waiting = workflow.is_submitted() && workflow.has_work();
        let problem = if is_waiting { workflow.problem().await? } else { None };
        Ok(DispatcherState {
            workflow_id: id,
            is_submitted: workflow.is_submitted(),
            is_paused: is_waiting && workflow.record.is_paused,
            retry_at: workflow.record.retry_at.filter(|&moment| is_waiting && moment > now()),
            problem,
            server_in_allocation: workflow.is_hosted(),
            needs_environment: self.store.needs_environment(id).await?,
            automatic: workflow.record.automatic,
            backend: workflow.record.pool.map(|pool| pool.backend),
        })
    }

    /// Without accounts, a dispatcher acts under the server's account and on its host, so it serves no other.
    pub(super) fn check_submitter(&self, submitter: &Submitter) -> Result<()> {
        let differs = |given: &Option<String>, own: &str| given.as_deref().is_some_and(|given| given != own);
        // A server in an allocation shares its folders with the login nodes.
        let is_elsewhere =
            differs(&submitter.hostname, &self.hostname) && self.options.slurm_job_id.is_none();
        if differs(&submitter.user, &self.user) || is_elsewhere {
            return Err(ApiError::invalid(format!(
                "this server runs as {} on {}, and submits only for that account and from that host; \
                 log in there, or use a server of your own with `weft -s submit`",
                self.user, self.hostname
            )));
        }
        if submitter.poll_interval_seconds.is_some_and(|seconds| !POLL_SECONDS.contains(&seconds)) {
            return Err(ApiError::invalid("the poll interval must be between 0.1 and 86,400 seconds"));
        }
        if submitter.max_parallel_jobs == Some(0) {
            return Err(ApiError::invalid("max_parallel_jobs must be 1 or more"));
        }
        match [&submitter.work_dir, &submitter.output_dir]
            .into_iter()
            .flatten()
            .find(|path| !path.starts_with('/'))
        {
            Some(path) => {
                Err(ApiError::invalid(format!("the folder {path:?} must be given by its absolute path")))
            }
            None => Ok(()),
        }
    }
}

impl Submitted<'_> {
    /// Lays a request's choices over those of the last submission. Nothing is stored yet.
    pub async fn accept(&mut self, mut given: Submitter, user: &Actor) -> Result<()> {
        self.choose_account(user, &mut given).await?;
        self.app.check_submitter(&given)?;
        self.check_hosting(&given)?;
        if given.environment.is_some() {
            crate::discovery::make_private(&self.app.options.db);
            self.record.site_variable = None;
        }
        self.record.pool = None;
        let last = std::mem::take(&mut self.record.submitter);
        let is_moved = given.work_dir.is_some() && given.work_dir != last.work_dir;
        // A member's own dispatcher has kept hers, or else has that of the shell which started it.
        let default_environment = given.default_environment.take().filter(|_| self.record.delegate.is_none());
        self.record.submitter = Submitter {
            work_dir: given.work_dir.or(last.work_dir),
            output_dir: given.output_dir.or(last.output_dir.filter(|_| !is_moved)),
            environment: given.environment.or(last.environment).or(default_environment),
            poll_interval_seconds: given.poll_interval_seconds.or(last.poll_interval_seconds),
            max_parallel_jobs: given.max_parallel_jobs.or(last.max_parallel_jobs),
            keep_submission_scripts: given.keep_submission_scripts.or(last.keep_submission_scripts),
            strict_scheduler_match: given.strict_scheduler_match.or(last.strict_scheduler_match),
            server_in_allocation: given.server_in_allocation.or(last.server_in_allocation),
            ..given
        };
        let work_dir = self.folders().work_dir;
        if let Err(problem) = self.have_done(Errand::CheckFolder { path: work_dir.clone() }).await {
            return Err(ApiError::invalid(format!(
                "cannot use the working folder {work_dir}: {problem}; make it or name another"
            )));
        }
        Ok(())
    }

    /// The request may end before the next round has seen that the server is needed.
    pub fn keep_server(&self, memory: &mut Memory) {
        if !self.is_hosted() {
            memory.stay = Some(self.app.clients.enter());
        }
    }

    /// Settles whether allocation is automatic, and lists what the submission would ask for.
    async fn preview(&mut self, memory: &mut Memory, given: Option<AutoAllocation>) -> Result<Submission> {
        let has_actions = !self.app.store.node_actions(self.id).await?.is_empty();
        let last = self.record.automatic.take().or((!has_actions).then(AutoAllocation::default));
        self.record.automatic = match (given, last) {
            (Some(given), Some(last)) => Some(given.or(last)),
            (given, last) => given.or(last),
        };
        if let Some(AutoAllocation { max_nodes, max_node_hours, .. }) = self.record.automatic
            && (max_nodes == Some(0) || max_node_hours.is_some_and(|hours| hours <= 0.0))
        {
            return Err(ApiError::invalid("the caps on nodes and node-hours must be above 0"));
        }
        let demand = self.app.store.unfinished_demand(self.id).await?;
        let mut warnings = if self.record.automatic.is_some() { Vec::new() } else { self.misfits(&demand) };
        let needs = self.needs(memory, demand).await?;
        warnings.extend(needs.warnings);
        let mut list = self.planned_by_actions().await?;
        for need in &needs.list {
            self.script_of(&need.scheduler)?;
            list.push(planned(Some(&need.scheduler), need.count, None));
        }
        let is_automatic = self.record.automatic.is_some();
        Ok(Submission {
            workflow_id: self.id,
            planned: list,
            is_automatic,
            warnings,
            ..Submission::default()
        })
    }

    async fn planned_by_actions(&self) -> Result<Vec<PlannedAllocations>> {
        let mut list = Vec::new();
        let is_fresh = self.progress.counts.is_uninitialized();
        for action in
            self.app.store.node_actions(self.id).await?.iter().filter(|it| is_fresh || !it.is_executed)
        {
            let scheduler = match action.work.scheduler_type {
                SchedulerType::Slurm => Some(self.scheduler(action.work.scheduler_id.unwrap_or_default())?),
                SchedulerType::Local => None,
            };
            scheduler.map(|scheduler| self.script_of(scheduler)).transpose()?;
            list.push(planned(scheduler, action.work.num_allocations, Some(action.trigger)));
        }
        Ok(list)
    }

    /// Says why, for each kind of job that none of the schedulers can serve.
    fn misfits(&self, demand: &[Demand]) -> Vec<String> {
        let misfit = |class: &Demand| {
            let reasons = self.schedulers.iter().map(|scheduler| scheduler.config.misfit(&class.resources));
            reasons.collect::<Option<Vec<String>>>()?.into_iter().next().map(never_starts)
        };
        demand.iter().filter_map(misfit).collect()
    }

    fn order_of_request(&self, request: &ScheduleRequest) -> Result<(i64, Order)> {
        let refuse = |message: String| Err(ApiError::invalid(message));
        let scheduler_id = match (request.scheduler_config_id, &self.schedulers[..]) {
            (Some(id), _) => id,
            (None, [only]) => only.id,
            (None, []) => {
                return refuse(format!(
                    "workflow {0} has no scheduler; add one with `weft slurm create {0}`",
                    self.id
                ));
            }
            (None, _) => {
                return refuse(format!(
                    "name a scheduler with --scheduler-config-id; see `weft slurm list {}`",
                    self.id
                ));
            }
        };
        let scheduler = self.scheduler(scheduler_id)?;
        self.script_of(scheduler)?;
        let count = request.num_allocations.unwrap_or(1);
        let prefix = request.job_prefix.clone().filter(|prefix| !prefix.is_empty());
        if !(1..=MOST_AT_ONCE).contains(&count) {
            return refuse(format!("ask for between 1 and {MOST_AT_ONCE} allocations"));
        } else if prefix.is_some() && scheduler.serialize_allocations {
            return refuse("serialized allocations share one name, and so take no prefix".into());
        } else if prefix
            .as_ref()
            .is_some_and(|text| text.len() > LONGEST_PREFIX || text.contains(char::is_control))
        {
            return refuse(format!("a job prefix must be one line of at most {LONGEST_PREFIX} bytes"));
        } else if request.start_one_worker_per_node
            && self.progress.settings.execution_config.mode == ExecutionMode::Slurm
        {
            return refuse(
                "one worker per node starts jobs without srun; leave execution_config.mode out".into(),
            );
        }
        let one_worker_per_node = request.start_one_worker_per_node;
        Ok((scheduler_id, Order { count, one_worker_per_node, job_prefix: prefix, ..Order::default() }))
    }

    /// Initializes the workflow if need be, and stores the submission for its present run.
    pub async fn begin(&mut self, force: bool, user: Actor, leaves_server: bool) -> Result<()> {
        let (id, folders) = (self.id, self.folders());
        self.app.runnable_work_dir(id).await?;
        let grant = match self.account() {
            Account::Servers(grant) => Some(grant),
            Account::Users(_) => None,
        };
        if let Some(grant) = grant {
            self.app.grant_server_account(id, grant).await?;
        }
        let work_dir = Some(folders.work_dir.clone());
        if self.progress.counts.is_uninitialized() {
            let request =
                RunRequest { force, only_if_uninitialized: true, work_dir, ..RunRequest::default() };
            self.app.start_run(id, RunKind::Initialize, request, &user).await?;
            self.progress = self.app.store.progress(id).await?;
        }
        if !self.has_work() {
            return Err(ApiError::invalid(format!(
                "workflow {id} has no job that can run; `weft rerun {id}` takes those that did not succeed"
            )));
        }
        let on_server =
            !leaves_server && self.progress.placement.as_ref().is_some_and(|placement| placement.on_server);
        if !on_server {
            self.app.control.execute(id, Place(Placement { folders: folders.clone(), on_server })).await?;
            self.progress = self.app.store.progress(id).await?;
        }
        self.forget_failures();
        self.record.run_id = Some(self.progress.run_id);
        (self.record.submitter.work_dir, self.record.submitter.output_dir) =
            (Some(folders.work_dir), Some(folders.output_dir));
        self.keep_environment().await?;
        self.save().await?;
        match grant {
            Some(grant) => self.app.confirm_server_account(id, grant).await,
            // The folders are now this user's choice.
            None => Ok(self.app.store.withdraw_unused_server_account(id).await.map(drop)?),
        }
    }

    /// Sends the orders, and lists the allocations after the first `known`. If all are refused, the
    /// submission is taken back, so that nothing is queued later behind the user's back.
    pub async fn send_for(&mut self, submission: &mut Submission, known: usize) -> Result<()> {
        let submit_errors = self.send_orders().await?;
        if let (Some(refusal), None) = (submit_errors.refusals.first(), self.allocations.get(known)) {
            if self.live().next().is_none() {
                self.record.run_id = None;
            }
            self.forget_failures();
            self.save().await?;
            return Err(ApiError::invalid(refusal));
        }
        submission.warnings.extend(submit_errors.refusals.into_iter().chain(submit_errors.delays));
        submission.allocations = self.allocations.iter().skip(known).map(|it| it.record.clone()).collect();
        Ok(())
    }

    /// What keeps a submitted workflow from the allocations that it needs.
    async fn problem(&self) -> Result<Option<String>> {
        let hopeless = || self.live().find_map(|allocation| allocation.record.problem.clone());
        let unreachable = || self.app.dispatcher.poll_errors().get(&self.id).cloned();
        let silent = || self.live().find_map(|allocation| self.silence_of(allocation));
        if let Some(problem) =
            self.record.problem.clone().or_else(hopeless).or_else(unreachable).or_else(silent)
        {
            return Ok(Some(problem));
        }
        if let Some(pool) = &self.record.pool {
            return self.problem_of(pool).await;
        }
        let is_served =
            self.live().next().is_some() || self.progress.counts.count_where(JobStatus::is_active) > 0;
        let actions = self.app.store.node_actions(self.id).await?;
        if is_served
            || self.record.automatic.is_some()
            || actions.iter().any(|it| it.is_due && !it.is_executed)
        {
            return Ok(None);
        }
        let misfit = self.misfits(&self.app.control.demand(self.id).await?).into_iter().next();
        Ok(Some(misfit.unwrap_or_else(|| self.why_stranded())))
    }

    pub fn why_stranded(&self) -> String {
        let failure = self.allocations.last().and_then(|allocation| allocation.record.problem.clone());
        failure.unwrap_or_else(|| {
            format!("jobs are ready, but no allocation is left; `{}` asks for more", self.submit_command())
        })
    }
}
