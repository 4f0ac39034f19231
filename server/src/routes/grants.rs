//! Who has access to a workflow.

use serde_json::json;
use weft_model::{
    WorkflowId,
    access::{AccessCheck, AccessGroup, GrantQuery, GroupPage, Permission, WorkflowAccess, WorkflowGrant},
    records::Paging,
};

use super::{access_groups::is_group_admin, accounts::require_self_or_admin, prelude::*};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(get_workflow_access))
        .routes(routes!(list_workflow_groups))
        .routes(routes!(add_workflow_to_group, set_workflow_grant, remove_workflow_from_group))
        .routes(routes!(check_workflow_access))
}

/// Say what the caller may do with a workflow.
#[utoipa::path(get, path = "/workflows/{id}/access", tag = "access_control", responses((status = 200, body = WorkflowAccess)))]
async fn get_workflow_access(caller: Caller, Path(id): Path<WorkflowId>) -> ApiResult<WorkflowAccess> {
    caller.access_to(id).await.map(Json)
}

/// List the groups that have access to a workflow, and what each is granted.
#[utoipa::path(get, path = "/workflows/{id}/access_groups", tag = "access_control", params(Paging),
    responses((status = 200, body = GroupPage<AccessGroup>)))]
async fn list_workflow_groups(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(paging): Query<Paging>,
) -> ApiResult<GroupPage<AccessGroup>> {
    caller.require(Right::View, id).await?;
    Ok(Json(GroupPage::new(app.store.granted_groups(id, &paging).await?, paging.limit)))
}

/// Grant a workflow to a group that has no grant on it yet.
#[utoipa::path(post, path = "/workflows/{id}/access_groups/{group_id}", tag = "access_control", params(GrantQuery),
    responses((status = 200, body = WorkflowGrant)))]
async fn add_workflow_to_group(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, group)): Path<(WorkflowId, i64)>,
    query: Query<GrantQuery>,
) -> ApiResult<WorkflowGrant> {
    caller.require(Right::Own, id).await?;
    if app.store.grant(id, group).await?.is_some() {
        return Err(ApiError::conflict(format!("access group {group} has access to workflow {id} already")));
    }
    set_workflow_grant(State(app), caller, Path((id, group)), query).await
}

/// Grant a workflow to a group, in place of any earlier grant.
#[utoipa::path(put, path = "/workflows/{id}/access_groups/{group_id}", tag = "access_control", params(GrantQuery),
    responses((status = 200, body = WorkflowGrant)))]
async fn set_workflow_grant(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, group)): Path<(WorkflowId, i64)>,
    Query(GrantQuery { permission }): Query<GrantQuery>,
) -> ApiResult<WorkflowGrant> {
    caller.require(Right::Own, id).await?;
    if permission == Some(Permission::Own) {
        return Err(ApiError::invalid(
            "a group can be granted `view` or `operate`; a workflow has one owner",
        ));
    }
    change(&app, &caller, id, group, permission.or(Some(Permission::Operate))).await?;
    existing(&app, id, group).await.map(Json)
}

/// Take a group's access to a workflow away. The group's own admins may too.
#[utoipa::path(delete, path = "/workflows/{id}/access_groups/{group_id}", tag = "access_control",
    responses((status = 200, body = WorkflowGrant)))]
async fn remove_workflow_from_group(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, group)): Path<(WorkflowId, i64)>,
) -> ApiResult<WorkflowGrant> {
    if !is_group_admin(&app, &caller, group).await? {
        caller.require(Right::Own, id).await?;
    }
    let grant = existing(&app, id, group).await?;
    change(&app, &caller, id, group, None).await?;
    Ok(Json(grant))
}

async fn existing(app: &AppState, id: WorkflowId, group: i64) -> Result<WorkflowGrant, ApiError> {
    let grant = app.store.grant(id, group).await?;
    grant.ok_or_else(|| ApiError::not_found(format!("access group {group} has no access to workflow {id}")))
}

async fn change(
    app: &AppState,
    caller: &Caller,
    id: WorkflowId,
    group: i64,
    permission: Option<Permission>,
) -> Result<(), ApiError> {
    let name = app.store.access_group(group).await?.name;
    app.store.set_grant(id, group, permission).await?;
    app.rights_changed().await?;
    let action = if permission.is_some() { "grant_access" } else { "withdraw_access" };
    caller.record_audit_entry(id, action, json!({ "group": name, "permission": permission })).await?;
    app.changed(id);
    Ok(())
}

/// Say whether a user owns a workflow or has it through a group.
#[utoipa::path(get, path = "/access_check/{workflow_id}/{user_name}", tag = "access_control",
    params(("workflow_id" = i64, Path), ("user_name" = String, Path)), responses((status = 200, body = AccessCheck)))]
async fn check_workflow_access(
    State(app): State<AppState>,
    caller: Caller,
    Path((workflow_id, user_name)): Path<(WorkflowId, String)>,
) -> ApiResult<AccessCheck> {
    require_self_or_admin(&caller, &user_name)?;
    let permission = app.store.permission_of_name(&user_name, workflow_id).await?;
    Ok(Json(AccessCheck { workflow_id, user_name, has_access: permission.is_some(), permission }))
}
