//! Steering and explaining single jobs: the parts around the engine that need the store.

use weft_engine::{Obstacle, Raise};
use weft_model::{
    JobId, JobStatus, WorkflowId,
    control::{JobControl, JobControlOutcome, JobRefusal, JobSelection, JobVerb, RunPlan, Why, WhyCause},
    units::{parse_memory, parse_runtime},
};

use crate::{ApiError, AppState, commands::ControlJobs};

impl AppState {
    pub async fn control_jobs(
        &self,
        workflow: WorkflowId,
        request: JobControl,
        user: &str,
    ) -> Result<JobControlOutcome, ApiError> {
        let JobControl { verb, selection, memory, runtime, dry_run } = request;
        if selection == JobSelection::default() {
            return Err(ApiError::invalid("no jobs are selected; give ids, a status, a group or a name"));
        }
        let raise = Raise {
            memory_bytes: memory.as_deref().map(parse_memory).transpose().map_err(ApiError::invalid)?,
            runtime_seconds: runtime.as_deref().map(parse_runtime).transpose().map_err(ApiError::invalid)?,
        };
        if verb != JobVerb::Retry && raise != Raise::default() {
            return Err(ApiError::invalid("memory and runtime go only with a retry; leave them out"));
        }
        let (mut jobs, user) = (self.store.select_jobs(workflow, &selection).await?, user.to_owned());
        let vetoes = match verb {
            JobVerb::Cancel | JobVerb::Terminate if !dry_run => {
                let cause = if verb == JobVerb::Cancel { "cancel" } else { "terminate" };
                self.vetoes_on_killing(workflow, Some(&jobs), cause, &user).await?
            }
            _ => Vec::new(),
        };
        jobs.retain(|job| vetoes.binary_search_by_key(job, |(vetoed, _)| *vetoed).is_err());
        let mut outcome = match dry_run {
            true => {
                self.control.ask(workflow, move |it| it.preview_control(workflow, verb, &jobs, raise)).await?
            }
            false => self.control.execute(workflow, ControlJobs { verb, jobs, raise, user }).await?,
        };
        let has_stopped = matches!(verb, JobVerb::Cancel | JobVerb::Terminate) && !dry_run;
        let unstopped = if has_stopped { self.end_orphans(workflow).await? } else { None };
        let (changed_count, skipped_count) =
            (outcome.changed.len() as u64, (outcome.skipped.len() + vetoes.len()) as u64);
        outcome.changed.truncate(RunPlan::MAX_LISTED);
        let vetoed = vetoes
            .into_iter()
            .map(|(job_id, veto)| JobRefusal { job_id, message: format!("killing it is {veto}") });
        let skipped = outcome.skipped.into_iter().map(|(job_id, status)| JobRefusal {
            job_id,
            message: format!("it is {status}, and {}", rule_of(verb)),
        });
        Ok(JobControlOutcome {
            changed_count,
            changed: outcome.changed,
            downstream_count: outcome.downstream_count,
            skipped_count,
            skipped: vetoed.chain(skipped).take(RunPlan::MAX_LISTED).collect(),
            unstopped,
        })
    }

    pub async fn why(&self, workflow: WorkflowId, job_id: JobId) -> Result<Why, ApiError> {
        // Looking at an old job must not load its whole workflow into the engine.
        let has_run = [JobStatus::Completed, JobStatus::Failed, JobStatus::Terminated];
        let stored = self.store.job_rows_of(&[job_id]).await?.pop();
        let obstacle = match stored.filter(|job| has_run.contains(&job.status)) {
            Some(job) => Obstacle::ended(job.status),
            None => self.control.ask(workflow, move |engine| engine.why(workflow, job_id)).await?,
        };
        let to_blame = |status: &JobStatus| match obstacle.cause {
            WhyCause::Dependencies => !status.is_finished(),
            WhyCause::UpstreamFailed => status.is_unsuccessful(),
            _ => false,
        };
        let statuses: Vec<_> = JobStatus::ALL.into_iter().filter(to_blame).collect();
        let (dependencies, dependency_count) = match statuses.is_empty() {
            true => (Vec::new(), 0),
            false => self.store.dependencies_with(job_id, &statuses).await?,
        };
        let message = dependencies.first().map_or(obstacle.message, |first| {
            let others = if dependency_count > 1 {
                format!(", and {} more", dependency_count - 1)
            } else {
                String::new()
            };
            let first = format!("{} (job {}, {})", first.job_name, first.job_id, first.status);
            match obstacle.cause {
                WhyCause::Dependencies => format!("It waits for {first}{others}."),
                _ => format!("It was canceled because it depends on {first}{others}."),
            }
        });
        Ok(Why {
            job_id,
            job_name: self.store.job_names(&[job_id]).await?.remove(&job_id).unwrap_or_default(),
            status: obstacle.status,
            cause: obstacle.cause,
            message,
            dependencies,
            dependency_count,
            not_before: obstacle.not_before,
        })
    }
}

fn rule_of(verb: JobVerb) -> &'static str {
    match verb {
        JobVerb::Retry => "only a job that has ended without success can be retried",
        JobVerb::Cancel => "a job that has ended cannot be canceled",
        JobVerb::Terminate => "only a pending or running job can be terminated",
        JobVerb::Disable => "only a job that has yet to run can be disabled",
        JobVerb::Enable => "only a disabled job can be enabled",
        JobVerb::Fail => "only a pending_failed job awaits a verdict",
        JobVerb::Reset => "a pending or running job must be canceled first",
    }
}
