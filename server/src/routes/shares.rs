//! Share links.

use serde_json::json;
use weft_model::{
    access::{NewShare, Share, ShareFilter},
    records::{Page, Paging},
};
use weft_store::Owned;

use super::{boards::editable_board, prelude::*, tokens::expiry};

const MAX_PAGE_BYTES: usize = 4000;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_shares, create_share)).routes(routes!(delete_share))
}

fn shown(app: &AppState, Owned { user_id, record }: Owned<Share>) -> Share {
    let path = format!("/s/{}{}", app.keys.link_token(&record), record.page);
    let user = if user_id.is_some() { record.user.clone() } else { app.user.clone() };
    let url = app.options.public_url.as_ref().map(|root| format!("{root}{path}"));
    Share { path, url, user, ..record }
}

/// List the links that the caller may revoke.
#[utoipa::path(get, path = "/shares", tag = "sharing", params(ShareFilter, Paging),
    responses((status = 200, body = Page<Share>)))]
async fn list_shares(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<ShareFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<Share>> {
    let person = caller.person()?;
    let concerning = person.id.filter(|_| !person.is_admin);
    Ok(Json(app.store.shares(&filter, concerning, &paging).await?.map(|share| shown(&app, share))))
}

/// Make a read-only link to a view of a workflow that the caller may operate, or to a board of theirs.
#[utoipa::path(post, path = "/shares", tag = "sharing", request_body = NewShare, responses((status = 200, body = Share)))]
async fn create_share(
    State(app): State<AppState>,
    caller: Caller,
    Json(mut request): Json<NewShare>,
) -> ApiResult<Share> {
    let expires_at = expiry(&caller, request.expires_in_seconds)?;
    let root = match (request.workflow_id, request.board_id) {
        (Some(id), None) if caller.access_to(id).await?.may_share => format!("/workflows/{id}"),
        (Some(id), None) => {
            return Err(ApiError::forbidden(format!(
                "to share workflow {id}, you must be allowed to operate it"
            )));
        }
        (None, Some(id)) => editable_board(&app, &caller, id).await.map(|_| format!("/boards/{id}"))?,
        _ => return Err(ApiError::invalid("give one of `workflow_id` and `board_id`")),
    };
    if !is_view_below(request.page.get_or_insert_with(|| root.clone()), &root) {
        return Err(ApiError::invalid(format!(
            "`page` must be {root} or a view below it, as an address spells it"
        )));
    }
    let share = shown(&app, app.store.add_share(caller.person()?.id, &request, expires_at).await?);
    record(&caller, "share", &share).await?;
    Ok(Json(share))
}

fn is_view_below(page: &str, root: &str) -> bool {
    let path = page.split(['?', '#']).next().unwrap_or_default();
    page.len() <= MAX_PAGE_BYTES
        && page.bytes().all(|byte| byte.is_ascii_graphic())
        && path.strip_prefix(root).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        && !path.contains(['.', '%', '\\'])
}

/// Revoke a link, which also ends its open streams. Its maker may, and the owner of what it opens.
#[utoipa::path(delete, path = "/shares/{id}", tag = "sharing", responses((status = 200, body = Share)))]
async fn delete_share(State(app): State<AppState>, caller: Caller, Path(id): Path<i64>) -> ApiResult<Share> {
    let person = caller.person()?;
    let share = app.store.share(id).await?;
    let share = share.ok_or_else(|| ApiError::not_found(format!("there is no share link {id}")))?;
    match (share.record.workflow_id, share.record.board_id) {
        _ if person.is_admin || share.user_id == person.id => {}
        (Some(workflow), _) if app.store.standing(None, workflow).await?.owner_id == person.id => {}
        (_, Some(board)) => drop(editable_board(&app, &caller, board).await?),
        _ => {
            return Err(ApiError::forbidden(
                "only its maker, the workflow's owner or an admin may revoke a link",
            ));
        }
    }
    app.store.delete_share(id).await?;
    app.access.changed();
    record(&caller, "revoke_share", &share.record).await?;
    Ok(Json(shown(&app, share)))
}

async fn record(caller: &Caller, action: &str, share: &Share) -> Result<(), ApiError> {
    let Some(workflow) = share.workflow_id else { return Ok(()) };
    let details = json!({ "share_id": share.id, "includes": share.includes, "expires_at": share.expires_at });
    caller.record_audit_entry(workflow, action, details).await
}
