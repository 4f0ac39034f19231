//! Access groups and their members.

use weft_model::{
    access::{AccessGroup, GroupPage, GroupRole, Membership, check_user_name},
    records::Paging,
};

use super::{accounts::require_self_or_admin, prelude::*};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_access_groups, create_access_group))
        .routes(routes!(get_access_group, delete_access_group))
        .routes(routes!(list_group_members, add_user_to_group))
        .routes(routes!(remove_user_from_group))
        .routes(routes!(list_user_groups))
}

pub(super) async fn is_group_admin(app: &AppState, caller: &Caller, group: i64) -> Result<bool, ApiError> {
    let person = caller.person()?;
    let membership = app.store.membership(group, &person.name).await?;
    Ok(person.is_admin || membership.is_some_and(|member| member.role == GroupRole::Admin))
}

async fn require_group_admin(app: &AppState, caller: &Caller, group: i64) -> Result<(), ApiError> {
    if !is_group_admin(app, caller, group).await? {
        return Err(ApiError::forbidden("only an admin of the server or of this group may do this"));
    }
    Ok(app.store.access_group(group).await.map(drop)?)
}

/// Someone in the password file has an account, though the store hears of it only at their first sign-in.
fn shown(app: &AppState, member: Membership) -> Membership {
    Membership {
        has_account: member.has_account || app.access.passwords.is_in_file(&member.user_name),
        ..member
    }
}

fn refuse_admins(group: i64) -> Result<(), ApiError> {
    (group != AccessGroup::ADMINS).then_some(()).ok_or_else(|| {
        ApiError::forbidden("the group `admin` changes only by --admin-user and `weft users update --admin`")
    })
}

/// List the access groups.
#[utoipa::path(get, path = "/access_groups", tag = "access_control", params(Paging),
    responses((status = 200, body = GroupPage<AccessGroup>)))]
async fn list_access_groups(
    State(app): State<AppState>,
    caller: Caller,
    Query(paging): Query<Paging>,
) -> ApiResult<GroupPage<AccessGroup>> {
    caller.require_owner()?;
    Ok(Json(GroupPage::new(app.store.access_groups(&paging).await?, paging.limit)))
}

/// Make an access group.
#[utoipa::path(post, path = "/access_groups", tag = "access_control", request_body = AccessGroup,
    responses((status = 200, body = AccessGroup)))]
async fn create_access_group(
    State(app): State<AppState>,
    caller: Caller,
    Json(group): Json<AccessGroup>,
) -> ApiResult<AccessGroup> {
    caller.require_owner()?;
    let id = app.store.add_access_group(&group).await?;
    let id =
        id.ok_or_else(|| ApiError::conflict(format!("there is an access group {:?} already", group.name)))?;
    Ok(Json(app.store.access_group(id).await?))
}

/// Read an access group.
#[utoipa::path(get, path = "/access_groups/{id}", tag = "access_control", responses((status = 200, body = AccessGroup)))]
async fn get_access_group(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<AccessGroup> {
    caller.require_owner()?;
    Ok(Json(app.store.access_group(id).await?))
}

/// Delete an access group, and with it what it was granted.
#[utoipa::path(delete, path = "/access_groups/{id}", tag = "access_control", responses((status = 200, body = AccessGroup)))]
async fn delete_access_group(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<AccessGroup> {
    caller.require_owner()?;
    refuse_admins(id)?;
    let group = app.store.access_group(id).await?;
    app.store.delete_access_group(id).await?;
    app.rights_changed().await?;
    Ok(Json(group))
}

/// List a group's members.
#[utoipa::path(get, path = "/access_groups/{id}/members", tag = "access_control", params(Paging),
    responses((status = 200, body = GroupPage<Membership>)))]
async fn list_group_members(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    Query(paging): Query<Paging>,
) -> ApiResult<GroupPage<Membership>> {
    require_group_admin(&app, &caller, id).await?;
    let members = app.store.members(id, &paging).await?.map(|member| shown(&app, member));
    Ok(Json(GroupPage::new(members, paging.limit)))
}

/// Add a member to a group. The user need not have signed in yet.
#[utoipa::path(post, path = "/access_groups/{id}/members", tag = "access_control", request_body = Membership,
    responses((status = 200, body = Membership)))]
async fn add_user_to_group(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    Json(Membership { user_name, role, .. }): Json<Membership>,
) -> ApiResult<Membership> {
    require_group_admin(&app, &caller, id).await?;
    refuse_admins(id)?;
    check_user_name(&user_name).map_err(ApiError::invalid)?;
    let added = app.store.add_member(id, &user_name, role).await?;
    app.access.changed();
    added
        .map(|member| Json(shown(&app, member)))
        .ok_or_else(|| ApiError::conflict(format!("{user_name} is in access group {id} already")))
}

/// Take a member out of a group.
#[utoipa::path(delete, path = "/access_groups/{id}/members/{user_name}", tag = "access_control",
    params(("id" = i64, Path), ("user_name" = String, Path)), responses((status = 200, body = Membership)))]
async fn remove_user_from_group(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, name)): Path<(i64, String)>,
) -> ApiResult<Membership> {
    require_group_admin(&app, &caller, id).await?;
    refuse_admins(id)?;
    let member = app.store.membership(id, &name).await?;
    let member =
        member.ok_or_else(|| ApiError::not_found(format!("{name:?} is not in access group {id}")))?;
    app.store.delete_member(member.id).await?;
    app.rights_changed().await?;
    Ok(Json(shown(&app, member)))
}

/// List a user's groups: one's own, or as an admin anyone's.
#[utoipa::path(get, path = "/users/{user_name}/groups", tag = "access_control",
    params(("user_name" = String, Path), Paging), responses((status = 200, body = GroupPage<AccessGroup>)))]
async fn list_user_groups(
    State(app): State<AppState>,
    caller: Caller,
    Path(name): Path<String>,
    Query(paging): Query<Paging>,
) -> ApiResult<GroupPage<AccessGroup>> {
    require_self_or_admin(&caller, &name)?;
    Ok(Json(GroupPage::new(app.store.groups_of(&name, &paging).await?, paging.limit)))
}
