//! The API's routes. Each file has a `routes()` that is merged here.

mod about;
mod access_groups;
mod accounts;
mod actions;
mod allocations;
mod boards;
mod bulk;
mod claims;
mod completions;
mod compute_nodes;
mod csv_export;
mod errands;
mod events;
mod failure_handlers;
mod feeding;
mod files;
mod grants;
mod graphs;
mod initializing;
mod job_control;
mod jobs;
mod live;
mod local_schedulers;
mod logs;
pub(crate) mod metrics;
mod planning;
mod portal;
mod recovery;
mod remote_workers;
mod report;
mod requests;
mod requirements;
mod results;
mod ro_crate;
mod runs;
mod series;
mod shares;
mod slurm_schedulers;
mod specs;
mod submission;
mod tokens;
mod transfer;
mod user_data;
mod views;
mod worker_socket;
mod workflow_settings;
mod workflows;

pub(crate) use about::health;
pub(crate) use boards::viewable_board;
use utoipa_axum::router::OpenApiRouter;
pub(crate) use workflow_settings::check_settings;

use crate::AppState;

/// What every file of routes needs.
pub(crate) mod prelude {
    pub use axum::extract::State;
    pub use utoipa_axum::routes;

    pub use super::Routes;
    pub use crate::{
        ApiError, ApiResult, AppState,
        access::{Caller, Right},
        extract::{Json, Patch, Path, Query},
    };
}

pub type Routes = OpenApiRouter<AppState>;

pub(crate) fn all() -> Routes {
    let files = [
        about::routes(),
        accounts::routes(),
        access_groups::routes(),
        boards::routes(),
        grants::routes(),
        shares::routes(),
        tokens::routes(),
        job_control::routes(),
        runs::routes(),
        worker_socket::routes(),
        actions::routes(),
        allocations::routes(),
        bulk::routes(),
        claims::routes(),
        completions::routes(),
        compute_nodes::routes(),
        initializing::routes(),
        local_schedulers::routes(),
        remote_workers::routes(),
        ro_crate::routes(),
        csv_export::routes(),
        errands::routes(),
        events::routes(),
        failure_handlers::routes(),
        feeding::routes(),
        files::routes(),
        graphs::routes(),
        jobs::routes(),
        live::routes(),
        logs::routes(),
        planning::routes(),
        portal::routes(),
        recovery::routes(),
        report::routes(),
        requests::routes(),
        metrics::routes(),
        requirements::routes(),
        results::routes(),
        series::routes(),
        slurm_schedulers::routes(),
        specs::routes(),
        submission::routes(),
        transfer::routes(),
        user_data::routes(),
        views::routes(),
        workflows::routes(),
    ];
    files.into_iter().fold(Routes::new(), Routes::merge)
}
