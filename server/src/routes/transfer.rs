//! Whole workflows and their RO-Crates as documents. Each passes through a file, so that no client's pace
//! holds the database, and no failure leaves half a document.

use axum::{
    body::Body,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use futures_util::StreamExt;
use tokio::{fs::File, io::AsyncSeekExt};
use weft_model::{
    WorkflowId,
    records::{ExportOptions, ImportOptions, Imported},
};
use weft_store::{Import, StoreError};

use super::{prelude::*, workflow_settings::new_workflow};
use crate::{
    access::NewOwner,
    commands::{ReserveWorkerIds, Settle},
    downloads::{file_reply, saved_as},
    http::{
        bodies::{receive_to_file, scratch_file},
        memory::run_blocking,
    },
};

const MAX_IMPORT_BYTES: u64 = 16 << 30;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(export_workflow))
        .routes(routes!(import_workflow))
        .routes(routes!(export_ro_crate))
}

async fn download(app: &AppState, mut file: File, name: &str) -> Result<Response, ApiError> {
    file.rewind().await.map_err(StoreError::from)?;
    let client = app.clients.enter();
    let reply = file_reply(file.into_std().await, "application/json")?;
    let reply = reply.map(|body| Body::from_stream(body.into_data_stream().inspect(move |_| _ = &client)));
    Ok((saved_as(name), reply).into_response())
}

/// Write a workflow out as one JSON document, in Torc's export format.
#[utoipa::path(get, path = "/workflows/{id}/export", params(ExportOptions), responses((status = 200, body = Object)))]
async fn export_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(options): Query<ExportOptions>,
) -> Result<Response, ApiError> {
    caller.require(Right::View, id).await?;
    let mut file = scratch_file(&app)?;
    app.store.export(id, options, &mut file).await?;
    download(&app, file, &format!("workflow_{id}.json")).await
}

/// Write a workflow's provenance out as RO-Crate 1.1 metadata.
#[utoipa::path(get, path = "/workflows/{id}/ro_crate", tag = "ro_crate", responses((status = 200, body = Object)))]
async fn export_ro_crate(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> Result<Response, ApiError> {
    caller.require(Right::View, id).await?;
    let mut file = scratch_file(&app)?;
    app.store.export_crate(id, &mut file).await?;
    download(&app, file, "ro-crate-metadata.json").await
}

/// Store an export of weft or Torc as a new workflow of the caller's. All of it is stored, or nothing.
#[utoipa::path(post, path = "/import", tag = "workflows", params(ImportOptions), request_body = Object,
    responses((status = 200, body = Imported)))]
async fn import_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Query(options): Query<ImportOptions>,
    body: Body,
) -> ApiResult<Imported> {
    let owner = caller.owner_of_import().await?;
    let (file, _) = receive_to_file(&app, body, check_import_length).await?;
    let import = run_blocking(|| Import::read(file)).await??;
    store(app, import, options, owner).await.map(Json)
}

fn check_import_length(bytes: u64) -> Result<(), ApiError> {
    if bytes <= MAX_IMPORT_BYTES {
        return Ok(());
    }
    let message = "an export may have 16 GiB; make it without results or events";
    Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "TooLarge", message))
}

async fn store(
    app: AppState,
    mut import: Import,
    options: ImportOptions,
    owner: NewOwner,
) -> Result<Imported, ApiError> {
    let _client = app.clients.enter();
    let max_jobs = app.options.spec_limits().max_jobs;
    if import.job_count() > max_jobs as usize {
        let message =
            format!("the export has more than {max_jobs} jobs; start the server with a higher --max-jobs");
        return Err(ApiError::invalid(message));
    }
    let mut workflow = new_workflow(import.workflow.take(), false)?;
    workflow.user = owner.name;
    if workflow.name.trim().is_empty() && options.name.is_none() {
        workflow.name = "unnamed".to_owned();
        import.warnings.push("it had no name, and is now called \"unnamed\"".to_owned());
    }
    workflow.name = options.name.clone().unwrap_or(workflow.name);
    let groups = std::mem::take(&mut workflow.settings.access_groups);
    if !groups.is_empty() {
        import.warnings.push(format!("it is no longer shared with these groups: {}", groups.join(", ")));
    }
    if workflow.settings.portal.take().is_some() {
        import
            .warnings
            .push("it is no longer a service of the portal, and its jobs have no files".to_owned());
    }
    if let Err(refusal) = app.admit_hooks(&workflow.settings) {
        (workflow.settings.hooks, workflow.settings.notifications) = Default::default();
        import.warnings.push(format!("its hooks and notifications are left out, because of {refusal}"));
    }
    let nodes = ReserveWorkerIds(import.compute_node_count() as u32);
    let first_node = app.control.execute(WorkflowId::default(), nodes).await?;
    let keeps_status = options.keep_status;
    let imported = app.store.import(import, workflow, options, first_node, owner.ownership).await?;
    if keeps_status {
        app.control.execute(imported.workflow_id, Settle).await?;
    }
    app.changed(imported.workflow_id);
    Ok(imported)
}
