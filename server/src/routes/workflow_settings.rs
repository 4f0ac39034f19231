//! Reading and checking the settings of a workflow that comes as a record, not as a spec.

use serde_json::{Map, Value, json};
use weft_model::{
    records::Workflow,
    settings::{DynamicJobs, ExecutionConfig, WorkflowSettings},
};

use crate::{
    ApiError,
    extract::{embedded_json, typed},
    strictness::screen_fields,
};

const SIGNALS: [&str; 6] = ["SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGKILL"];

/// The fields of a `Workflow`, from a body that may spell some as Torc does or did.
pub(super) fn workflow_fields(mut body: Value, is_strict: bool) -> Result<Map<String, Value>, ApiError> {
    let not_object = || ApiError::invalid("the workflow must be a JSON object");
    let fields = body.as_object_mut().ok_or_else(not_object)?;
    for name in ["metadata", "slurm_defaults", "resource_monitor_config", "execution_config"] {
        let parsed = fields.get(name).and_then(Value::as_str).map(embedded_json).transpose()?.flatten();
        fields.extend(parsed.filter(Value::is_object).map(|object| (name.to_owned(), object)));
    }
    // Outside `jobs`, these two keys are about jobs too.
    if let Some(monitor) = fields.get_mut("resource_monitor_config").and_then(Value::as_object_mut) {
        let (enabled, granularity) = (monitor.remove("enabled"), monitor.remove("granularity"));
        if enabled.as_ref().is_some_and(|flag| !flag.is_null())
            && monitor.get("jobs").is_none_or(Value::is_null)
        {
            monitor.insert("jobs".to_owned(), json!({ "enabled": enabled, "granularity": granularity }));
        }
    }
    // Both mounts refuse unknown keys in these.
    fields
        .get_mut("execution_config")
        .map_or(Ok(()), |config| screen_fields::<ExecutionConfig>(config, true))?;
    fields.get_mut("dynamic_jobs").map_or(Ok(()), |config| screen_fields::<DynamicJobs>(config, true))?;
    screen_fields::<Workflow>(&mut body, is_strict)?;
    body.as_object_mut().map(std::mem::take).ok_or_else(not_object)
}

/// A checked workflow. One that comes by Torc's ways has Torc's default mode.
pub(super) fn new_workflow(body: Value, is_strict: bool) -> Result<Workflow, ApiError> {
    let mut fields = workflow_fields(body, is_strict)?;
    if let (false, Value::Object(config)) = (is_strict, fields.entry("execution_config").or_insert(json!({})))
    {
        config.entry("mode").or_insert(json!("direct"));
    }
    let workflow: Workflow = typed(fields.into())?;
    check_settings(&workflow.settings)?;
    if workflow.submission_directory.as_ref().is_some_and(|folder| !folder.starts_with('/')) {
        return Err(ApiError::invalid("`submission_directory` must be an absolute path"));
    }
    Ok(workflow)
}

pub(crate) fn check_settings(settings: &WorkflowSettings) -> Result<(), ApiError> {
    let monitor = &settings.resource_monitor_config;
    if monitor.sample_interval_seconds == 0 || monitor.flush_interval_seconds == 0 {
        return Err(ApiError::invalid(
            "the intervals of `resource_monitor_config` must be at least 1 second",
        ));
    }
    if settings.max_running_jobs == Some(0) {
        return Err(ApiError::invalid(
            "`max_running_jobs` must be at least 1; the route `limits` can lift it",
        ));
    }
    if settings.dynamic_jobs.max_iterations == 0 {
        return Err(ApiError::invalid("`dynamic_jobs.max_iterations` must be at least 1"));
    }
    if !SIGNALS.contains(&settings.execution_config.termination_signal.as_str()) {
        return Err(ApiError::invalid(format!("`termination_signal` must be one of {}", SIGNALS.join(", "))));
    }
    settings.backend_fault().map_or(Ok(()), |fault| Err(ApiError::invalid(fault)))
}
