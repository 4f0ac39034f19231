//! A workflow's settings, and the rules between them.

use std::{collections::HashMap, num::NonZeroU32};

use weft_budget::json::TEXT_COPIES;
use weft_model::settings::{
    DynamicJobs, ExecutionConfig, ExecutionMode, JobMonitor, NodeMonitor, ResourceMonitorConfig, StdioConfig,
    WorkflowSettings,
};

use super::schedulers;
use crate::{
    LoadOptions,
    expand::Catalogs,
    language::{Execution, Monitor, Spec},
    parameters::{Sweeps, Template, is_identifier},
    problems::{Problem, Problems},
    tree::{Span, Text},
    variables::IDENTIFIER_RULE,
};

pub fn settings(
    spec: &Spec,
    sweeps: &Sweeps,
    options: &LoadOptions,
    problems: &mut Problems,
) -> WorkflowSettings {
    let defaults = WorkflowSettings::default();
    let shared = sweeps.of_workflow();
    let mut room = options.limits.max_spec_bytes;
    let variable = |(name, value): &(Text, Text)| {
        check_env_name(name, problems);
        let value = Template::new(value.clone(), &shared, problems);
        let too_large =
            || Problem::error("too_large", value.span, "`env` expands to more text than a spec may hold");
        room = problems.check(room.checked_sub(value.longest(&shared)).ok_or_else(too_large))?;
        problems.check(crate::memory::take(TEXT_COPIES * value.longest(&shared)))?;
        Some((name.value.clone(), value.render(&shared, 0)))
    };
    WorkflowSettings {
        env: spec.env.0.iter().filter_map(variable).collect(),
        execution_config: execution(spec, options.default_mode, problems),
        resource_monitor_config: monitor(
            spec.resource_monitor.as_ref(),
            options.no_resource_monitoring,
            problems,
        ),
        slurm_defaults: schedulers::defaults(&spec.slurm_defaults, problems),
        dynamic_jobs: (spec.dynamic_jobs.max_iterations)
            .map_or(defaults.dynamic_jobs, |limit| DynamicJobs { max_iterations: limit.get() }),
        jobs_sort_method: spec.jobs_sort_method.unwrap_or_default(),
        use_pending_failed: spec.use_pending_failed,
        enable_ro_crate: spec.enable_ro_crate,
        access_groups: spec.access_groups.clone(),
        max_running_jobs: spec.max_running_jobs.map(NonZeroU32::get),
        fail_fast: spec.fail_fast,
        open: spec.open,
        portal: None,
        hooks: super::hooks::hooks(&spec.hooks, problems),
        notifications: super::hooks::notifications(&spec.notifications, problems),
        compute_node_wait_for_new_jobs_seconds: (spec.compute_node_wait_for_new_jobs_seconds)
            .map_or(defaults.compute_node_wait_for_new_jobs_seconds, u64::from),
        compute_node_ignore_workflow_completion: spec.compute_node_ignore_workflow_completion,
        compute_node_wait_for_healthy_database_minutes: (spec.compute_node_wait_for_healthy_database_minutes)
            .map_or(defaults.compute_node_wait_for_healthy_database_minutes, u64::from),
        ..super::backends::settings(spec, problems)
    }
}

pub fn check_env_name(name: &Text, problems: &mut Problems) {
    if !is_identifier(name) {
        let message = format!("{:?} cannot be the name of an environment variable", name.value);
        problems.add(Problem::error("invalid_name", name.span, message).help(IDENTIFIER_RULE));
    }
}

fn execution(spec: &Spec, default_mode: ExecutionMode, problems: &mut Problems) -> ExecutionConfig {
    let (written, defaults) = (&spec.execution_config, ExecutionConfig::default());
    let per_node = spec.actions.iter().map(|action| action.start_one_worker_per_node).find(|flag| flag.value);
    let mode = match written.mode.unwrap_or(default_mode) {
        ExecutionMode::Auto if per_node.is_some() => ExecutionMode::Direct,
        mode => mode,
    };
    check_mode(written, mode, per_node.map(|flag| flag.span), problems);
    let signal = written.termination_signal.as_ref().and_then(|name| signal(name, problems));
    ExecutionConfig {
        job_stdio_overrides: Default::default(),
        mode,
        sigkill_headroom_seconds: written
            .sigkill_headroom_seconds
            .map_or(defaults.sigkill_headroom_seconds, u64::from),
        timeout_exit_code: written.timeout_exit_code.unwrap_or(defaults.timeout_exit_code),
        staggered_start: written.staggered_start.unwrap_or(defaults.staggered_start),
        stdio: written.stdio.config(),
        limit_resources: written.limit_resources.map_or(defaults.limit_resources, |flag| flag.value),
        enforce_runtime: written.enforce_runtime,
        termination_signal: signal.unwrap_or(defaults.termination_signal),
        sigterm_lead_seconds: written
            .sigterm_lead_seconds
            .map_or(defaults.sigterm_lead_seconds, |lead| lead.value.into()),
        oom_exit_code: written.oom_exit_code.map_or(defaults.oom_exit_code, |code| code.value),
        srun_termination_signal: written.srun_termination_signal.as_ref().map(|signal| signal.value.clone()),
        enable_cpu_bind: written.enable_cpu_bind.value,
        srun_mpi: written.srun_mpi.as_ref().map(|plugin| plugin.value.clone()),
    }
}

fn check_mode(written: &Execution, mode: ExecutionMode, per_node: Option<Span>, problems: &mut Problems) {
    use ExecutionMode::{Auto, Direct, Slurm};
    let span = |text: &Option<Text>| text.as_ref().map(|text| text.span);
    let settings = [
        (
            Direct,
            "limit_resources: false",
            written.limit_resources.filter(|flag| !flag.value).map(|flag| flag.span),
        ),
        (Direct, "termination_signal", span(&written.termination_signal)),
        (Direct, "sigterm_lead_seconds", written.sigterm_lead_seconds.map(|lead| lead.span)),
        (Direct, "oom_exit_code", written.oom_exit_code.map(|code| code.span)),
        (Direct, "start_one_worker_per_node", per_node),
        (Slurm, "srun_termination_signal", span(&written.srun_termination_signal)),
        (Slurm, "enable_cpu_bind", written.enable_cpu_bind.then_some(written.enable_cpu_bind.span)),
    ];
    for (needed, key, span) in settings {
        let Some(span) = span.filter(|_| mode != needed && mode != Auto) else { continue };
        let message = format!(
            "`{key}` does not apply in the mode `{}`",
            if mode == Slurm { "slurm" } else { "direct" }
        );
        problems.add(match written.mode {
            Some(Direct | Slurm) => {
                Problem::error("wrong_mode", span, message).help("remove it, or use the mode `auto`")
            }
            _ if per_node.is_some() => Problem::warning("wrong_mode", span, message)
                .help("`start_one_worker_per_node` implies that mode; remove one of the two"),
            _ => Problem::warning("wrong_mode", span, message).help("set `execution_config.mode` to `auto`"),
        });
    }
    let Some(plugin) = &written.srun_mpi else { return };
    if plugin.is_empty()
        || !plugin.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+_.-".contains(&byte))
    {
        let message = format!("{:?} is not the name of an MPI plugin", plugin.value);
        problems
            .add(Problem::error("invalid_value", plugin.span, message).help("`srun --mpi=list` shows them"));
    } else if per_node.is_none() {
        let message = "`srun_mpi` applies only to the srun that starts one worker on each node";
        problems.add(
            Problem::error("wrong_mode", plugin.span, message)
                .help("set `start_one_worker_per_node` on an action"),
        );
    }
}

fn signal(name: &Text, problems: &mut Problems) -> Option<String> {
    const SIGNALS: [&str; 6] = ["TERM", "INT", "HUP", "USR1", "USR2", "KILL"];
    let upper = name.trim().to_ascii_uppercase();
    let known = SIGNALS.iter().find(|signal| **signal == upper.strip_prefix("SIG").unwrap_or(&upper));
    let unknown = || {
        Problem::warning(
            "invalid_value",
            name.span,
            format!("{:?} is not a warning signal, so TERM is sent", name.value),
        )
        .help(format!("it is one of {}", SIGNALS.join(", ")))
    };
    problems.check(known.map(|signal| format!("SIG{signal}")).ok_or_else(unknown))
}

fn monitor(written: Option<&Monitor>, is_unwanted: bool, problems: &mut Problems) -> ResourceMonitorConfig {
    let defaults = ResourceMonitorConfig::default();
    let default_jobs = if is_unwanted { JobMonitor::default() } else { defaults.jobs };
    let Some(written) = written else { return ResourceMonitorConfig { jobs: default_jobs, ..defaults } };
    let (jobs, node) = (written.jobs.as_ref(), &written.compute_node);
    if is_unwanted && (node.enabled || jobs.is_some_and(|jobs| jobs.enabled)) {
        let message = "--no-resource-monitoring does not turn off what the spec turns on";
        problems.add(Problem::warning("no_effect", written.span, message).help("remove `resource_monitor`"));
    }
    ResourceMonitorConfig {
        sample_interval_seconds: written
            .sample_interval_seconds
            .map_or(defaults.sample_interval_seconds, |seconds| seconds.get().into()),
        flush_interval_seconds: written
            .flush_interval_seconds
            .map_or(defaults.flush_interval_seconds, u64::from),
        generate_plots: written.generate_plots,
        jobs: jobs
            .map_or(default_jobs, |jobs| JobMonitor { enabled: jobs.enabled, granularity: jobs.granularity }),
        compute_node: NodeMonitor {
            enabled: node.enabled,
            granularity: node.granularity,
            cpu: node.cpu.unwrap_or(true),
            memory: node.memory.unwrap_or(true),
        },
    }
}

/// `job_stdio_overrides`, by the jobs' positions.
pub fn stdio_overrides(
    written: &Execution,
    catalogs: &Catalogs,
    problems: &mut Problems,
) -> HashMap<u32, StdioConfig> {
    let jobs = &catalogs.jobs.names;
    let mut overrides = HashMap::new();
    for (name, stdio) in &written.job_stdio_overrides.0 {
        let unknown = || {
            Problem::warning("no_effect", name.span, format!("there is no job named {:?}", name.value))
                .did_you_mean(problems.closest(name, jobs.iter()))
        };
        let job = jobs.position(name).ok_or_else(unknown);
        overrides.extend(problems.check(job).map(|job| (job, stdio.config())));
    }
    overrides
}
