//! Cluster profiles, and the allocations planned with them.

use weft_model::{
    WorkflowId,
    hpc::{
        AllocationAdvice, GeneratedSpec, Inquiry, PartitionMatch, PlanSpec, Profile, ProfileSummary,
        Regenerate, Regenerated,
    },
    records::Page,
    resources::Resources,
};
use weft_slurm::profiles::match_partitions;
use weft_spec::LoadOptions;

use super::{prelude::*, specs::value_texts};
use crate::{
    extract::spec_bodies,
    http::memory::run_blocking,
    planning::{Draft, replan},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(generate_schedulers))
        .routes(routes!(plan_allocations))
        .layer(spec_bodies())
        .routes(routes!(list_profiles))
        .routes(routes!(detect_profile))
        .routes(routes!(get_profile))
        .routes(routes!(match_profile))
        .routes(routes!(regenerate_schedulers))
}

/// List the cluster profiles that the server knows.
#[utoipa::path(get, path = "/hpc/profiles", responses((status = 200, body = Page<ProfileSummary>)))]
async fn list_profiles(State(app): State<AppState>, caller: Caller) -> ApiResult<Page<ProfileSummary>> {
    caller.person()?;
    let profiles = app.profiles()?.list().await;
    let count = profiles.len() as u64;
    Ok(Json(Page::new(profiles, 0, count)))
}

/// Read the profile of the cluster that the server runs on.
#[utoipa::path(get, path = "/hpc/detect", responses((status = 200, body = Profile)))]
async fn detect_profile(State(app): State<AppState>, caller: Caller) -> ApiResult<Profile> {
    caller.person()?;
    Ok(Json(app.profiles()?.choose(None).await?))
}

/// Read a profile. The name `slurm` stands for the live cluster.
#[utoipa::path(get, path = "/hpc/profiles/{name}", params(("name" = String, Path)),
    responses((status = 200, body = Profile)))]
async fn get_profile(
    State(app): State<AppState>,
    caller: Caller,
    Path(name): Path<String>,
) -> ApiResult<Profile> {
    caller.person()?;
    Ok(Json(app.profiles()?.choose(Some(&name)).await?))
}

/// List the partitions that a job fits, and name the best.
#[utoipa::path(post, path = "/hpc/profiles/{name}/match", params(("name" = String, Path)), request_body = Resources,
    responses((status = 200, body = PartitionMatch)))]
async fn match_profile(
    State(app): State<AppState>,
    caller: Caller,
    Path(name): Path<String>,
    Json(job): Json<Resources>,
) -> ApiResult<PartitionMatch> {
    caller.person()?;
    Ok(Json(match_partitions(&app.profiles()?.choose(Some(&name)).await?, &job)))
}

/// Add schedulers and actions to a spec. Nothing is stored.
#[utoipa::path(post, path = "/slurm/generate", request_body = PlanSpec, responses((status = 200, body = GeneratedSpec)))]
async fn generate_schedulers(
    State(app): State<AppState>,
    caller: Caller,
    Json(request): Json<PlanSpec>,
) -> ApiResult<GeneratedSpec> {
    caller.person()?;
    let (overwrite, with_actions) = (request.overwrite, !request.no_actions);
    let draft = draft(&app, request).await?;
    Ok(Json(run_blocking(move || draft.generate(overwrite, with_actions, None)).await??))
}

/// Advise on one large allocation or many small ones for a spec.
#[utoipa::path(post, path = "/slurm/plan_allocations", request_body = PlanSpec,
    responses((status = 200, body = AllocationAdvice)))]
async fn plan_allocations(
    State(app): State<AppState>,
    caller: Caller,
    Json(request): Json<PlanSpec>,
) -> ApiResult<AllocationAdvice> {
    caller.person()?;
    let inquiry = request.inquiry;
    if inquiry == Inquiry::StartTimes {
        // It asks sbatch about a script that the caller has shaped.
        caller.require_server_account().map_err(|_| {
            ApiError::forbidden(
                "start times are asked for under the server's account, which takes a right that an admin grants; \
                 set `inquiry` to `load`, or run `weft slurm plan-allocations` on a login node",
            )
        })?;
    }
    Ok(Json(draft(&app, request).await?.advise(inquiry).await))
}

async fn draft(app: &AppState, request: PlanSpec) -> Result<Draft, ApiError> {
    let PlanSpec { spec, value_files, profile, options, .. } = request;
    let profile = app.profiles()?.resolve(profile.as_ref()).await?;
    let loading = LoadOptions {
        limits: app.options.spec_limits(),
        value_files: value_texts(&value_files)?,
        ..Default::default()
    };
    let content = spec.content().map_err(ApiError::invalid)?.into_owned();
    Ok(run_blocking(move || Draft::new(spec.name, content, loading, profile, &options)).await??)
}

/// Plan new schedulers for the jobs that have yet to run, and retire the actions that have not fired.
#[utoipa::path(post, path = "/workflows/{id}/regenerate", request_body = Regenerate,
    responses((status = 200, body = Regenerated)))]
async fn regenerate_schedulers(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(request): Json<Regenerate>,
) -> ApiResult<Regenerated> {
    caller.require(Right::Own, id).await?;
    replan::regenerate(&app, id, request, &caller.actor()).await.map(Json)
}
