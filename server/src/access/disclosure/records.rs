//! The fields that share links and boards show of each record. A field that is not here is private.

use serde_json::{Value, json};
use weft_model::access::Includes;

use super::shape::{
    Fields,
    Shape::{self, Free, Hidden, Plain},
    fields,
};

const LOGS: Includes = Includes { logs: true, commands: false, variables: false };
const COMMANDS: Includes = Includes { logs: false, commands: true, variables: false };
const VARIABLES: Includes = Includes { logs: false, commands: false, variables: true };

/// Text that may quote a job's output.
fn quoting_logs() -> Shape {
    Plain.only_with(LOGS, Value::Null)
}

fn empty_list() -> Shape {
    Hidden(json!([]))
}

pub(super) fn page(item: Fields) -> Fields {
    fields("count has_more max_limit offset total_count").with("items", item)
}

fn includes() -> Fields {
    fields("commands logs variables")
}

pub(super) fn version() -> Fields {
    fields("api_version has_portal has_worker hostname is_embedded max_upload_bytes pid user version")
        .each("database database_id work_dir", || Hidden(json!("")))
}

pub(super) fn who_am_i() -> Fields {
    let link = fields("board_id expires_at page shared_by workflow_id").with("includes", includes());
    fields("can_sign_out has_accounts has_password is_admin kind may_use_server user")
        .with("groups", empty_list())
        .with("link", link)
}

pub(super) fn access() -> Fields {
    fields("may_share may_use_server permission").with("includes", includes())
}

pub(super) fn board() -> Fields {
    fields("id may_edit name updated_at user")
        .with("access_groups", empty_list())
        .with("includes", includes())
        .with("panels", fields("kind title workflow_id").with("options", Shape::map(Plain)))
}

fn counts() -> Fields {
    fields(
        "blocked canceled completed disabled failed pending pending_failed ready running terminated uninitialized",
    )
}

fn folders() -> Fields {
    fields("output_dir work_dir")
}

fn stdio() -> Fields {
    fields("delete_on_success mode")
}

fn usage() -> Fields {
    fields("avg_cpu_percent avg_memory_bytes peak_cpu_percent peak_memory_bytes")
}

fn attempt() -> Fields {
    fields("attempt_id job_id run_id workflow_id")
}

pub(super) fn workflow() -> Fields {
    fields("description id is_archived is_canceled is_paused name project run_id submission_directory timestamp user")
        .with("metadata", Free.only_with(VARIABLES, Value::Null))
        .with("placement", fields("on_server").with("folders", folders()))
        .and(settings())
}

fn settings() -> Fields {
    let backend = fields(
        "cancel cwd endpoint hosts image instance_credentials job_dir kind location max_jobs mounts name_prefix poll
         poll_interval_seconds postscript prescript project submit",
    );
    let backends = Shape::map(backend.each("options programs", || Free));
    let execution = fields(
        "enable_cpu_bind enforce_runtime limit_resources mode oom_exit_code sigkill_headroom_seconds
         sigterm_lead_seconds srun_mpi srun_termination_signal staggered_start termination_signal timeout_exit_code",
    );
    let monitor = fields("flush_interval_seconds generate_plots sample_interval_seconds")
        .with("compute_node", fields("cpu enabled granularity memory"))
        .with("jobs", fields("enabled granularity"));
    let container = fields("arguments image max_processes program");
    fields(
        "backend compute_node_ignore_workflow_completion compute_node_min_time_for_new_jobs_seconds
         compute_node_wait_for_healthy_database_minutes compute_node_wait_for_new_jobs_seconds enable_ro_crate
         error_strategy fail_fast job_backends jobs_sort_method max_running_jobs num_retries open use_pending_failed",
    )
    .each("access_groups hooks notifications", empty_list)
    .each("env slurm_defaults", || Free.only_with(VARIABLES, json!({})))
    .with("backends", backends.only_with(COMMANDS.union(VARIABLES), json!({})))
    .with("dynamic_jobs", fields("max_iterations"))
    .with("execution_config", execution.with("stdio", stdio()).with("job_stdio_overrides", Shape::map(stdio())))
    .with("portal", fields("max_result_bytes runs_per_user").with("container", container))
    .with("resource_monitor_config", monitor)
}

pub(super) fn summary() -> Fields {
    fields(
        "active_workers created_at description elapsed_ms estimated_remaining_ms finished_at has_backend_allocations
         has_schedulers id is_archived is_open is_paused name project run_id started_at state user work_dir",
    )
    .with("counts", counts())
}

pub(super) fn status() -> Fields {
    fields(
        "active_compute_nodes active_scheduled_nodes is_canceled is_complete is_paused longest_ready_runtime_seconds
         max_allocation_remaining_seconds pending_scheduled_nodes run_id runtime_blocked_ready_jobs
         total_exec_time_minutes total_jobs walltime_seconds workflow_id workflow_name workflow_user",
    )
    .with("jobs_by_status", counts())
    .with("unserved_ready_labels", Shape::map(Plain))
}

pub(super) fn live_update() -> Fields {
    fields("deleted is_reset")
        .with("groups", fields("id").with("counts", counts()))
        .with("workflows", summary())
}

/// `dropped` is all of the warning that a slow reader gets.
pub(super) fn live_event() -> Fields {
    let data = fields(
        "attempt_id category compute_node_id compute_node_type duration_seconds hostname job_id job_name memory_gb
         message num_cpus num_gpus operation pid return_code run_id scheduled_compute_node_id scheduler_id
         scheduler_type status task_id type user",
    );
    fields("dropped event_type severity timestamp workflow_id").with("data", data)
}

/// The rest of its data can quote anything.
pub(super) fn event() -> Fields {
    let kind_and_author = Fields::default().each("action category severity type user", || Shape::Text);
    let data = Shape::Ticked(Includes::ALL, Box::new([Free, kind_and_author.into()]));
    fields("id timestamp workflow_id").with("data", data)
}

pub(super) fn action() -> Fields {
    let config =
        fields("max_parallel_jobs num_allocations scheduler_id scheduler_type start_one_worker_per_node")
            .with("commands", Plain.only_with(COMMANDS, json!([])));
    fields(
        "action_type executed executed_at executed_by id is_recovery job_ids persistent required_triggers
         trigger_count trigger_type workflow_id",
    )
    .with("action_config", config)
}

pub(super) fn job() -> Fields {
    fields(
        "attempt_id cancel_on_blocking_job_failure compute_node_id depends_on_job_ids failure_handler_id group group_id
         id input_file_ids input_user_data_ids labels name origin output_file_ids output_user_data_ids priority
         resource_requirements_id scheduler_id start_time status supports_termination timeout_seconds workflow_id",
    )
    .with("command", Plain.only_with(COMMANDS, json!("")))
    .with("env", Free.only_with(VARIABLES, json!({})))
    .with("invocation_script", Plain.only_with(COMMANDS, Value::Null))
    .with("parameters", Free)
    .with("stdio", stdio())
}

pub(super) fn job_row() -> Fields {
    fields(
        "attempt_id exec_ms group group_id id name priority reason return_code started_at status worker_id",
    )
    .with("parameters", Free)
    .with("usage", usage())
}

pub(super) fn job_detail() -> Fields {
    fields("requirements_name workflow_name")
        .with("active", fields("hostname started_at worker_id").with("attempt", attempt()))
        .with("attempts", page(result()))
        .each("dependencies dependents", || page(job_row()))
        .each("input_files output_files", || page(file()))
        .each("input_user_data output_user_data", || page(user_data()))
        .with("job", job())
        .with("resources", fields("memory_bytes num_cpus num_gpus num_nodes runtime_seconds"))
}

pub(super) fn why() -> Fields {
    fields("cause dependency_count job_id job_name message not_before status")
        .with("dependencies", fields("job_id job_name status"))
}

pub(super) fn running_job() -> Fields {
    fields("compute_node_id compute_node_name job_id job_name scheduler_job_id scheduler_type start_time")
}

pub(super) fn result() -> Fields {
    fields(
        "attempt_id completion_time compute_node_id cpu_seconds exec_time_minutes finished_at_ms hostname id job_id
         job_name ready_at_ms reason return_code run_id started_at_ms status stderr_path stdout_path workflow_id",
    )
    .each("last_error_line message", quoting_logs)
    .and(usage())
}

pub(super) fn failures() -> Fields {
    let cause = fields("job_count reason return_code")
        .each("last_error_line log_tail message", quoting_logs)
        .with("examples", job_row())
        .with("shared_parameters", Free);
    fields("canceled_jobs other_jobs total_jobs").with("causes", cause)
}

pub(super) fn log_page() -> Fields {
    fields("end is_live path size start text unavailable").with("attempt", attempt())
}

pub(super) fn file() -> Fields {
    fields("id identifier is_input is_output name path st_mtime workflow_id")
}

pub(super) fn user_data() -> Fields {
    fields("id is_ephemeral is_shortened name workflow_id")
        .with("data", Free.only_with(VARIABLES, Value::Null))
}

pub(super) fn requirements() -> Fields {
    fields("id memory memory_bytes name num_cpus num_gpus num_nodes runtime runtime_seconds workflow_id")
}

/// A runner can note anything in `scheduler`.
pub(super) fn compute_node() -> Fields {
    let scheduler =
        Shape::Ticked(Includes::ALL, Box::new([Free, fields("scheduler_id slurm_job_id").into()]));
    fields(
        "active_jobs compute_node_type duration_seconds end_time hostname id is_active is_lost labels memory_gb
         num_cpus num_gpus num_nodes pid sample_count scheduler_config_id start_time started_at_ms time_limit
         workflow_id",
    )
    .with("scheduler", scheduler)
    .and(folders())
    .and(usage())
}

pub(super) fn scheduler() -> Fields {
    fields("account gres id mem name nodes ntasks_per_node partition qos serialize_allocations tmp walltime workflow_id")
        .with("extra", Plain.only_with(VARIABLES, Value::Null))
}

pub(super) fn allocation() -> Fields {
    fields(
        "backend_job_id ended_at id is_automatic node_hours node_list num_nodes partition pending_reason
         scheduler_config_id scheduler_id scheduler_name scheduler_type slurm_state started_at status submitted_at
         walltime_seconds workflow_id",
    )
    .with("problem", quoting_logs())
}

pub(super) fn dispatcher() -> Fields {
    fields("backend is_paused is_submitted retry_at server_in_allocation workflow_id")
        .with("automatic", fields("account max_node_hours max_nodes partition profile"))
        .with("needs_environment", Hidden(json!(false)))
        .with("problem", quoting_logs())
}

pub(super) fn slurm_stats() -> Fields {
    fields(
        "attempt_id ave_cpu_seconds cpu_efficiency_percent cpu_percent elapsed_seconds exit_code id job_id job_name
         max_disk_read_bytes max_disk_write_bytes max_rss_bytes max_vm_size_bytes memory_efficiency_percent node_list
         requested_cpus requested_memory_bytes run_id slurm_job_id state step_id total_cpu_seconds workflow_id",
    )
}

pub(super) fn slurm_usage() -> Fields {
    fields("total_cpu_time_seconds total_node_time_seconds total_nodes total_slurm_jobs workflow_id")
}

pub(super) fn group_graph() -> Fields {
    let group = fields("first_job_id id mean_exec_ms name parameter_names").with("counts", counts());
    fields("edges").with("groups", group)
}

pub(super) fn job_graph() -> Fields {
    fields("edges total_jobs").with("nodes", fields("group_id id key kind label status"))
}

pub(super) fn heat_map() -> Fields {
    let axis = || fields("parameter").with("bins", Fields::default().each("first last", || Free));
    Fields::default()
        .each("x y", axis)
        .with("cells", fields("job_id jobs mean_exec_ms peak_memory_bytes status x y"))
}

pub(super) fn series() -> Fields {
    fields("job_id label requested_cpu_percent requested_memory_bytes")
        .with("points", fields("at cpu_percent memory_bytes"))
}

pub(super) fn timeline() -> Fields {
    let lane = fields("ended_at node node_count started_at worker_id")
        .with("bars", fields("finished_at job_id job_name ready_at row started_at status"))
        .with("load", fields("queued running"));
    fields("from is_sampled to total_workers").with("lanes", lane)
}

pub(super) fn group_usage() -> Fields {
    fields("attempts group group_id out_of_memory timed_out")
        .each("cpu_percent exec_ms memory_bytes", || fields("max mean min"))
        .with("requested", requirements())
        .with("suggestion", fields("memory memory_bytes num_cpus runtime runtime_seconds"))
}
