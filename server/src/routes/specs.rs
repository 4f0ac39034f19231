//! Making a workflow from a spec.

use std::{
    collections::BTreeMap,
    fs, io,
    os::unix::fs::PermissionsExt,
    path::{Component, PathBuf},
    sync::Arc,
};

use weft_model::{
    WorkflowId,
    plan::Plan,
    records::{SpecOutcome, SpecUpload, UploadedFile},
};
use weft_spec::{Limits, LoadOptions, Loaded};

use super::prelude::*;
use crate::{access::NewOwner, extract::spec_bodies, http::memory::run_blocking};

/// A page shows groups, so it needs few names.
const PREVIEWED_JOB_NAMES: usize = 100;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(upload_spec)).layer(spec_bodies())
}

/// Check a spec and, unless this is a dry run, store it as a new workflow.
#[utoipa::path(post, path = "/specs", request_body = SpecUpload, responses((status = 200, body = SpecOutcome)))]
async fn upload_spec(
    State(app): State<AppState>,
    caller: Caller,
    Json(upload): Json<SpecUpload>,
) -> ApiResult<SpecOutcome> {
    let owner = caller.owner_of_new(upload.user.clone()).await?;
    if upload.submission_directory.as_ref().is_some_and(|folder| !folder.starts_with('/')) {
        return Err(ApiError::invalid("`submission_directory` must be an absolute path"));
    }
    let limits = app.options.spec_limits();
    let (loaded, upload) = run_blocking(move || (load(&upload, limits), upload)).await?;
    let Loaded { report, plan, .. } = loaded?;
    plan.iter().try_for_each(|plan| app.admit_hooks(&plan.outline().settings))?;
    if upload.dry_run {
        if let Some(plan) = &plan {
            app.store.check_access_groups(&plan.outline().settings.access_groups).await?;
        }
        return Ok(Json(SpecOutcome { report, workflow: None }));
    }
    let Some(plan) = plan else { return Err(ApiError::invalid_spec(report)) };
    let id = store(app.clone(), plan, upload, owner).await?;
    Ok(Json(SpecOutcome { report, workflow: Some(app.store.workflow(id).await?) }))
}

pub(super) fn value_texts(files: &[UploadedFile]) -> Result<BTreeMap<String, String>, ApiError> {
    let text_of =
        |file: &UploadedFile| Ok((file.name.clone(), weft_spec::decode(&file.content()?).into_owned()));
    files.iter().map(text_of).collect::<Result<_, String>>().map_err(ApiError::invalid)
}

fn load(upload: &SpecUpload, limits: Limits) -> Result<Loaded, ApiError> {
    let options = LoadOptions {
        limits,
        skip_checks: upload.skip_checks,
        no_resource_monitoring: upload.no_resource_monitoring,
        default_mode: upload.default_mode.unwrap_or_default(),
        value_files: value_texts(&upload.value_files)?,
        max_job_names: PREVIEWED_JOB_NAMES,
    };
    Ok(weft_spec::load(&upload.spec.name, &upload.spec.content().map_err(ApiError::invalid)?, &options))
}

async fn store(
    app: AppState,
    plan: Arc<dyn Plan>,
    upload: SpecUpload,
    owner: NewOwner,
) -> Result<WorkflowId, ApiError> {
    let new_folder =
        upload.submission_directory.is_none().then(|| working_folder(&app, &plan.outline().name));
    let stored = async {
        let folder = match new_folder.clone() {
            None => upload.submission_directory,
            Some(folder) => {
                let shown = folder.display().to_string();
                tokio::task::spawn_blocking(move || keep_files(&folder, &upload)).await?.map_err(
                    |error| {
                        ApiError::unavailable(format!("cannot keep the uploaded files in {shown}: {error}"))
                    },
                )?;
                Some(shown)
            }
        };
        Ok(app.store.create_workflow(plan, &owner.name, folder.as_deref(), owner.ownership).await?)
    };
    let stored = stored.await;
    match (&stored, new_folder) {
        (Ok(id), _) => app.changed(*id),
        (Err(_), Some(folder)) => drop(tokio::fs::remove_dir_all(folder).await),
        (Err(_), None) => {}
    }
    stored
}

fn working_folder(app: &AppState, workflow_name: &str) -> PathBuf {
    let plain = |character: char| if character.is_ascii_alphanumeric() { character } else { '_' };
    let name: String = workflow_name.chars().take(40).map(plain).collect();
    app.data_dir().join("work").join(format!("{name}-{:08x}", getrandom::u32().unwrap_or_default()))
}

fn keep_files(folder: &std::path::Path, upload: &SpecUpload) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    for file in std::iter::once(&upload.spec).chain(&upload.value_files) {
        let Some(name) = name_within_folder(&file.name) else { continue };
        let (path, content) = (folder.join(name), file.content().map_err(io::Error::other)?);
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::write(&path, &content)?;
        // A browser does not say which files were executable.
        if content.starts_with(b"#!") {
            let mode = fs::metadata(&path)?.permissions().mode();
            fs::set_permissions(&path, fs::Permissions::from_mode(mode | 0o100))?;
        }
    }
    Ok(())
}

/// A name that would lead out of the folder keeps only its last part.
fn name_within_folder(name: &str) -> Option<&std::path::Path> {
    let path = std::path::Path::new(name);
    let stays_inside = path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    path.file_name().map(|last| if stays_inside { path } else { last.as_ref() })
}
