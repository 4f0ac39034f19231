//! The routes that share links and boards reach, each with the shape of its reply. Any other is closed to them.

use std::{collections::HashMap, sync::LazyLock};

use super::{
    records::*,
    shape::{Fields, Shape, fields},
};

pub(super) enum Reply {
    /// JSON, or an event stream whose every event is.
    Json(Shape),
    /// A file that its handler writes from chosen fields.
    Download,
}

pub(super) static OPEN: LazyLock<HashMap<&str, Reply>> = LazyLock::new(|| {
    let json = json_routes().into_iter().map(|(route, fields)| (route, Reply::Json(fields.into())));
    let downloads = ["/job_rows/csv", "/jobs/{id}/log/download", "/workflows/{id}/report"];
    json.chain(downloads.map(|route| (route, Reply::Download))).collect()
});

fn json_routes() -> Vec<(&'static str, Fields)> {
    vec![
        ("/boards/{id}", board()),
        ("/boards/{id}/live", live_update()),
        ("/compute_nodes", page(compute_node())),
        ("/compute_nodes/{id}", compute_node()),
        ("/events", page(event())),
        ("/files", page(file())),
        ("/files/{id}", file()),
        ("/job_rows", page(job_row())),
        ("/job_rows/ids", fields("count job_ids")),
        ("/jobs", page(job())),
        ("/jobs/{id}", job()),
        ("/jobs/{id}/detail", job_detail()),
        ("/jobs/{id}/graph", job_graph()),
        ("/jobs/{id}/log", log_page()),
        ("/jobs/{id}/log/search", fields("next_offset size").with("matches", fields("line offset"))),
        ("/jobs/{id}/series", series()),
        ("/jobs/{id}/why", why()),
        ("/live", live_update()),
        ("/ping", fields("status")),
        ("/resource_requirements", page(requirements())),
        ("/resource_requirements/{id}", requirements()),
        ("/results", page(result())),
        ("/results/{id}", result()),
        ("/scheduled_compute_nodes", page(allocation())),
        ("/scheduled_compute_nodes/{id}", allocation()),
        ("/scheduled_compute_nodes/{id}/jobs", page(fields("job_id job_name slurm_job_id"))),
        ("/slurm_schedulers", page(scheduler())),
        ("/slurm_schedulers/{id}", scheduler()),
        ("/slurm_stats", page(slurm_stats())),
        ("/user_data", page(user_data())),
        ("/user_data/{id}", user_data()),
        ("/version", version()),
        ("/whoami", who_am_i()),
        ("/workflow_summaries", page(summary())),
        ("/workflows", page(workflow())),
        ("/workflows/{id}", workflow()),
        ("/workflows/{id}/access", access()),
        ("/workflows/{id}/actions", action()),
        ("/workflows/{id}/critical_path", fields("groups is_estimate job_count job_ids total_ms")),
        ("/workflows/{id}/dispatcher", dispatcher()),
        ("/workflows/{id}/events/stream", live_event()),
        ("/workflows/{id}/failures", failures()),
        ("/workflows/{id}/graph", group_graph()),
        ("/workflows/{id}/groups/{group_id}/graph", job_graph()),
        ("/workflows/{id}/groups/{group_id}/heat_map", heat_map()),
        ("/workflows/{id}/is_complete", fields("is_canceled is_complete needs_to_run_completion_script")),
        ("/workflows/{id}/job_series", series()),
        ("/workflows/{id}/node_series", series()),
        ("/workflows/{id}/running_jobs", page(running_job())),
        ("/workflows/{id}/slurm_usage", slurm_usage()),
        ("/workflows/{id}/status", status()),
        ("/workflows/{id}/summary", summary()),
        ("/workflows/{id}/timeline", timeline()),
        ("/workflows/{id}/usage", group_usage()),
    ]
}
