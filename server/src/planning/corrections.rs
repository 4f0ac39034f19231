//! Checking what jobs used against what they asked for, and correcting the requests.

use std::collections::BTreeSet;

use serde_json::json;
use weft_model::{
    WorkflowId,
    recovery::{CheckResources, CorrectResources, Corrected, ResourceCheck},
};
use weft_slurm::diagnosis::{self, Corrections, Multipliers};
use weft_store::{Outcomes, RecordKind};

use crate::{ApiError, AppState, access::Caller, commands::CorrectRequirements};

pub(crate) async fn check(
    app: &AppState,
    workflow: WorkflowId,
    query: &CheckResources,
) -> Result<ResourceCheck, ApiError> {
    let record = app.store.workflow(workflow).await?;
    if let Some(run) = query.run_id.filter(|&run| run > record.run_id) {
        return Err(ApiError::invalid(format!(
            "workflow {workflow} has no run {run}; its last is {}",
            record.run_id
        )));
    }
    let mut report = ResourceCheck {
        workflow_id: workflow,
        run_id: query.run_id,
        within_limits: query.all.then(Vec::new),
        resource_violations: query.include_failed.then(Vec::new),
        resource_violations_count: query.include_failed.then_some(0),
        ..ResourceCheck::default()
    };
    let config = &record.settings.execution_config;
    let add = |outcome| diagnosis::check(&mut report, &outcome, query, config);
    app.store
        .for_each_outcome(workflow, query.run_id.map_or(Outcomes::Current, Outcomes::OfRun), add)
        .await?;
    Ok(report)
}

pub(crate) async fn correct(
    app: &AppState,
    caller: &Caller,
    workflow: WorkflowId,
    request: &CorrectResources,
) -> Result<Corrected, ApiError> {
    let (memory, cpu, runtime) =
        (request.memory_multiplier, request.cpu_multiplier, request.runtime_multiplier);
    let mut evidence = Corrections::new(Multipliers { memory, cpu, runtime }).map_err(ApiError::invalid)?;
    let chosen: BTreeSet<_> = request.job_ids.iter().collect();
    for job in &chosen {
        if app.store.workflow_of(RecordKind::JOB, job.0).await? != workflow {
            return Err(ApiError::invalid(format!("workflow {workflow} has no job {job}")));
        }
    }
    let config = app.store.workflow(workflow).await?.settings.execution_config;
    let mut jobs_analyzed = 0;
    let add = |outcome: weft_model::recovery::Outcome| {
        if chosen.is_empty() || chosen.contains(&outcome.job_id) {
            jobs_analyzed += 1;
            evidence.add(&outcome, &diagnosis::shortfalls(&outcome, &config));
        }
    };
    app.store.for_each_outcome(workflow, Outcomes::Current, add).await?;

    let sets = app.store.requirements_in_use(workflow).await?;
    let mut corrections = evidence.raises(&sets, None);
    corrections.extend(evidence.savings(&sets).into_iter().filter(|_| !request.no_downsize));
    corrections.sort_by_key(|correction| (correction.requirements_id, correction.figure));
    if !request.dry_run && !corrections.is_empty() {
        app.control.execute(workflow, CorrectRequirements(corrections.clone())).await?;
        caller
            .record_audit_entry(
                workflow,
                "update_resource_requirements",
                json!({ "corrections": corrections }),
            )
            .await?;
    }
    Ok(Corrected { workflow_id: workflow, dry_run: request.dry_run, jobs_analyzed, corrections })
}
