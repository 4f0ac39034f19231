//! Boards.

use weft_model::{
    access::Board,
    records::{Page, Paging},
};
use weft_store::Owned;

use super::prelude::*;
use crate::access::Principal;

const EDITABLE: &[&str] = &["name", "panels", "access_groups", "includes"];
/// The server sets these, so a board that is read and sent back may well hold an old value.
const PASSED_OVER: [&str; 2] = ["updated_at", "may_edit"];
const MAX_BOARD_BYTES: usize = 64 << 10;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_boards, create_board)).routes(routes!(
        get_board,
        update_board,
        delete_board
    ))
}

fn shown(app: &AppState, caller: &Caller, Owned { user_id, record }: Owned<Board>) -> Board {
    let may_edit = caller
        .person()
        .is_ok_and(|person| !person.is_read_only() && (person.is_admin || person.id == user_id));
    let user = if user_id.is_some() { record.user.clone() } else { app.user.clone() };
    Board { user, may_edit, ..record }
}

pub(crate) async fn viewable_board(app: &AppState, caller: &Caller, id: i64) -> Result<Board, ApiError> {
    let board = app.store.board(id).await?;
    let may_view = match caller.principal() {
        Principal::Link { share, .. } => share.board_id == Some(id),
        _ => {
            let person = caller.person()?;
            match person.id.filter(|_| !person.is_admin) {
                Some(user) => board.user_id == Some(user) || app.store.is_board_shared_with(id, user).await?,
                None => true,
            }
        }
    };
    may_view
        .then(|| shown(app, caller, board))
        .ok_or_else(|| ApiError::forbidden(format!("board {id} is not shared with you")))
}

pub(super) async fn editable_board(app: &AppState, caller: &Caller, id: i64) -> Result<Board, ApiError> {
    let board = viewable_board(app, caller, id).await?;
    board
        .may_edit
        .then_some(board)
        .ok_or_else(|| ApiError::forbidden(format!("only the owner of board {id}, or an admin, may do this")))
}

async fn save(app: &AppState, caller: &Caller, before: Option<&Board>, board: &Board) -> ApiResult<Board> {
    let person = caller.person()?;
    if board.panels.len() > Board::MAX_PANELS || serde_json::json!(board).to_string().len() > MAX_BOARD_BYTES
    {
        return Err(ApiError::invalid(format!(
            "a board holds at most {} panels and {MAX_BOARD_BYTES} bytes",
            Board::MAX_PANELS
        )));
    }
    // A panel whose workflow has gone must not keep the others from being arranged.
    let known = before.map(Board::workflows).unwrap_or_default();
    for workflow in board.workflows().into_iter().filter(|workflow| !known.contains(workflow)) {
        caller.require(Right::View, workflow).await?;
    }
    let saved = app.store.save_board(before.map(|before| before.id), person.id, board).await?;
    app.access.changed();
    Ok(Json(shown(app, caller, saved)))
}

/// List the caller's boards, and those that are shared with their groups.
#[utoipa::path(get, path = "/boards", tag = "sharing", params(Paging), responses((status = 200, body = Page<Board>)))]
async fn list_boards(
    State(app): State<AppState>,
    caller: Caller,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<Board>> {
    let person = caller.person()?;
    let boards = app.store.boards(person.id.filter(|_| !person.is_admin), &paging).await?;
    Ok(Json(boards.map(|board| shown(&app, &caller, board))))
}

/// Make a board.
#[utoipa::path(post, path = "/boards", tag = "sharing", request_body = Board, responses((status = 200, body = Board)))]
async fn create_board(
    State(app): State<AppState>,
    caller: Caller,
    Json(board): Json<Board>,
) -> ApiResult<Board> {
    save(&app, &caller, None, &board).await
}

/// Read a board.
#[utoipa::path(get, path = "/boards/{id}", tag = "sharing", responses((status = 200, body = Board)))]
async fn get_board(State(app): State<AppState>, caller: Caller, Path(id): Path<i64>) -> ApiResult<Board> {
    viewable_board(&app, &caller, id).await.map(Json)
}

/// Change a board's name, panels or groups.
#[utoipa::path(put, path = "/boards/{id}", tag = "sharing", request_body = Board, responses((status = 200, body = Board)))]
async fn update_board(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    mut patch: Patch<Board>,
) -> ApiResult<Board> {
    let before = editable_board(&app, &caller, id).await?;
    patch.fields.retain(|name, _| !PASSED_OVER.contains(&name.as_str()));
    save(&app, &caller, Some(&before), &patch.apply(&before, EDITABLE)?).await
}

/// Delete a board and its links.
#[utoipa::path(delete, path = "/boards/{id}", tag = "sharing", responses((status = 200, body = Board)))]
async fn delete_board(State(app): State<AppState>, caller: Caller, Path(id): Path<i64>) -> ApiResult<Board> {
    let board = editable_board(&app, &caller, id).await?;
    app.store.delete_board(id).await?;
    app.access.changed();
    Ok(Json(board))
}
