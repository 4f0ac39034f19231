//! What has happened in a workflow, in the words of the event stream.

use serde_json::{Value, json};
use weft_model::{
    JobStatus, WorkerId, WorkflowId,
    attempts::Attempt,
    records::{EventSeverity, LiveEvent},
};
use weft_store::{Names, RecordKind, Result, Scope};

use crate::{
    AppState,
    updates::{Update, WorkflowEvent},
};

pub(crate) async fn describe(app: &AppState, update: &Update) -> Result<Vec<LiveEvent>> {
    let job_of = |event: &WorkflowEvent| match event {
        WorkflowEvent::JobStarted { attempt, .. } | WorkflowEvent::JobEnded { attempt, .. } => {
            Some(attempt.job_id.0)
        }
        _ => None,
    };
    let names = app.store.names(RecordKind::JOB, update.events.iter().filter_map(job_of).collect()).await?;
    let (workflow_id, timestamp) = (update.workflow_id, crate::now());
    let mut events = Vec::new();
    for event in &update.events {
        if let Some((event_type, severity, data)) = word(app, workflow_id, event, &names).await {
            events.push(LiveEvent { workflow_id, timestamp, event_type, severity, data });
        }
    }
    Ok(events)
}

async fn word(
    app: &AppState,
    workflow: WorkflowId,
    event: &WorkflowEvent,
    names: &Names,
) -> Option<(String, EventSeverity, Value)> {
    use EventSeverity::{Error, Info, Warning};
    let (event_type, severity, data) = match event {
        WorkflowEvent::JobStarted { attempt, worker_id } => {
            ("job_started", Info, about_job(attempt, names, json!({ "compute_node_id": worker_id })))
        }
        WorkflowEvent::JobEnded { attempt, status, return_code } => {
            let severity = match status {
                JobStatus::Completed => Info,
                JobStatus::Failed => Error,
                _ => Warning,
            };
            let data = about_job(attempt, names, json!({ "status": status, "return_code": return_code }));
            return Some((format!("job_{status}"), severity, data));
        }
        WorkflowEvent::WorkerStarted(id) => {
            ("compute_node_started", Info, about_worker(app, workflow, *id).await?)
        }
        WorkflowEvent::WorkerStopped(id) => {
            ("compute_node_stopped", Info, about_worker(app, workflow, *id).await?)
        }
        WorkflowEvent::WorkerSilent(id) => {
            ("compute_node_silent", Warning, about_worker(app, workflow, *id).await?)
        }
        WorkflowEvent::AllocationCreated(id) => {
            let allocation = app.store.allocation(*id).await.ok()?.record;
            let data = json!({
                "scheduled_compute_node_id": id,
                "scheduler_id": allocation.scheduler_id,
                "scheduler_type": allocation.scheduler_type,
                "status": allocation.status,
            });
            ("scheduler_node_created", Info, data)
        }
        WorkflowEvent::AllocationsDue => return None,
        WorkflowEvent::Initialized { user } => {
            ("workflow_started", Info, about_run(workflow, "start", "started", user))
        }
        WorkflowEvent::Reinitialized { user } => {
            ("workflow_reinitialized", Info, about_run(workflow, "reinitialize", "reinitialized", user))
        }
        WorkflowEvent::TaskEnded(id) => {
            let task = app.store.task(*id).await.ok()?;
            let data = json!({ "task_id": id, "operation": task.operation, "status": task.status });
            ("task_completed", if task.error.is_some() { Error } else { Info }, data)
        }
        WorkflowEvent::Completed => ("workflow_completed", Info, json!({})),
        WorkflowEvent::Canceled => ("workflow_canceled", Warning, json!({})),
        WorkflowEvent::Deleted => ("workflow_deleted", Warning, json!({})),
    };
    Some((event_type.to_owned(), severity, data))
}

fn about_job(attempt: &Attempt, names: &Names, mut data: Value) -> Value {
    data["job_id"] = json!(attempt.job_id);
    data["job_name"] = names.of(attempt.job_id.0).into();
    data["run_id"] = attempt.run_id.into();
    data["attempt_id"] = attempt.attempt_id.into();
    data
}

async fn about_worker(app: &AppState, workflow: WorkflowId, id: WorkerId) -> Option<Value> {
    let node = app.store.compute_node(id, &Scope::only(workflow)).await.ok()?;
    Some(json!({
        "compute_node_id": id,
        "hostname": node.hostname,
        "pid": node.pid,
        "compute_node_type": node.compute_node_type,
        "num_cpus": node.num_cpus,
        "num_gpus": node.num_gpus,
        "memory_gb": node.memory_gb,
        "duration_seconds": node.duration_seconds,
    }))
}

fn about_run(workflow: WorkflowId, kind: &str, verb: &str, user: &str) -> Value {
    json!({ "category": "workflow", "type": kind, "user": user, "message": format!("{user} {verb} workflow {workflow}") })
}
