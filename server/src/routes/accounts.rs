//! Signing in and out, and users.

use axum::{
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Response},
};
use weft_model::{
    access::{
        AuthReloaded, CallerKind, LinkScope, NewToken, NewUser, SignIn, User, UserChange, WhoAmI,
        check_user_name,
    },
    records::{Message, Page, Paging},
};

use super::prelude::*;
use crate::access::{
    Person, Principal, SESSION_SECONDS, client_address, load_password_file, new_token, passwords,
    session_cookie,
};
use crate::discovery;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(whoami))
        .routes(routes!(sign_in))
        .routes(routes!(sign_out))
        .routes(routes!(list_users, create_user))
        .routes(routes!(get_user, update_user, delete_user))
        .routes(routes!(reload_auth))
}

/// Say whom the server takes the caller for. It answers strangers too.
#[utoipa::path(get, path = "/whoami", tag = "accounts", responses((status = 200, body = WhoAmI)))]
async fn whoami(State(app): State<AppState>, caller: Caller) -> ApiResult<WhoAmI> {
    let nobody = WhoAmI { has_accounts: app.access.has_accounts(), ..WhoAmI::default() };
    Ok(Json(match caller.principal() {
        Principal::Stranger => nobody,
        Principal::Person(person) => describe(&app, person, caller.has_cookie()).await?,
        Principal::Work(_) => WhoAmI { kind: CallerKind::Work, user: Some(caller.user()), ..nobody },
        Principal::Link { share, sharer } => {
            let link = LinkScope {
                workflow_id: share.workflow_id,
                board_id: share.board_id,
                page: share.page.clone(),
                includes: share.includes,
                shared_by: sharer.name.clone(),
                expires_at: share.expires_at,
            };
            WhoAmI { kind: CallerKind::Link, link: Some(link), ..nobody }
        }
    }))
}

async fn describe(app: &AppState, person: &Person, can_sign_out: bool) -> Result<WhoAmI, ApiError> {
    // Whoever started the server may share a name with a user, whose groups are not theirs.
    let is_namesake = person.id.is_none() && app.store.account_named(&person.name).await?.is_some();
    let groups = if is_namesake {
        Vec::new()
    } else {
        app.store.groups_of(&person.name, &Paging::default()).await?.items
    };
    Ok(WhoAmI {
        kind: if person.id.is_some() { CallerKind::User } else { CallerKind::ServerOwner },
        user: Some(person.name.clone()),
        is_admin: person.is_admin,
        may_use_server: person.may_use_server,
        has_password: person.has_password,
        can_sign_out,
        groups,
        has_accounts: app.access.has_accounts(),
        link: None,
    })
}

/// Trade a password for a session cookie.
#[utoipa::path(post, path = "/sign_in", tag = "accounts", request_body = SignIn,
    responses((status = 200, body = WhoAmI)))]
async fn sign_in(
    State(app): State<AppState>,
    request: Parts,
    Json(SignIn { user, password }): Json<SignIn>,
) -> Result<Response, ApiError> {
    let id = passwords::check(&app, user.trim(), &password, client_address(&app, &request)).await?;
    let person = Person::with_id(&app, Some(id)).await?;
    let person = person.ok_or_else(|| ApiError::unauthorized("this account is disabled"))?;
    let (token, digest) = new_token()?;
    let session = NewToken { name: "session".to_owned(), ..NewToken::default() };
    let end = crate::now() + SESSION_SECONDS as i64 * 1000;
    app.store.add_token(person.id, &digest, &session, Some(end), true).await?;
    let cookie = session_cookie(&app, &request, &token, SESSION_SECONDS);
    Ok((cookie, Json(describe(&app, &person, true).await?)).into_response())
}

/// End the caller's session, and clear its cookie.
#[utoipa::path(post, path = "/sign_out", tag = "accounts", responses((status = 200, body = Message)))]
async fn sign_out(State(app): State<AppState>, caller: Caller, request: Parts) -> Result<Response, ApiError> {
    if let (Principal::Person(Person { token: Some(session), .. }), true) =
        (caller.principal(), caller.has_cookie())
    {
        app.store.delete_token(session.id).await?;
        app.access.changed();
    }
    let message = Message { message: "Signed out".to_owned() };
    Ok((session_cookie(&app, &request, "", 0), Json(message)).into_response())
}

/// List the users.
#[utoipa::path(get, path = "/users", tag = "accounts", params(Paging), responses((status = 200, body = Page<User>)))]
async fn list_users(
    State(app): State<AppState>,
    caller: Caller,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<User>> {
    caller.require_owner()?;
    Ok(Json(app.store.users(&paging).await?))
}

/// Add a user.
#[utoipa::path(post, path = "/users", tag = "accounts", request_body = NewUser, responses((status = 200, body = User)))]
async fn create_user(
    State(app): State<AppState>,
    caller: Caller,
    Json(user): Json<NewUser>,
) -> ApiResult<User> {
    caller.require_owner()?;
    check_user_name(&user.name).map_err(ApiError::invalid)?;
    let hash = hash_of(&app, &user.password).await?;
    app.clear_for_new_user(&user.name).await?;
    if !app.store.add_user(&user, hash.as_deref()).await? {
        return Err(ApiError::conflict(format!("there is a user {} already", user.name)));
    }
    app.access.note_account();
    discovery::make_private(&app.options.db);
    user_named(&app, &user.name).await.map(Json)
}

async fn hash_of(app: &AppState, password: &Option<String>) -> Result<Option<String>, ApiError> {
    let Some(password) = password else { return Ok(None) };
    passwords::hash(app, password.clone()).await.map(Some)
}

async fn user_named(app: &AppState, name: &str) -> Result<User, ApiError> {
    let account = app.store.account_named(name).await?;
    account
        .map(|account| account.user)
        .ok_or_else(|| ApiError::not_found(format!("there is no user {name:?}")))
}

pub(super) fn require_self_or_admin<'a>(caller: &'a Caller, name: &str) -> Result<&'a Person, ApiError> {
    let person = caller.person()?;
    if person.name != name {
        caller.require_owner()?;
    }
    Ok(person)
}

/// Read a user: oneself, or as an admin anyone.
#[utoipa::path(get, path = "/users/{user_name}", tag = "accounts", params(("user_name" = String, Path)),
    responses((status = 200, body = User)))]
async fn get_user(State(app): State<AppState>, caller: Caller, Path(name): Path<String>) -> ApiResult<User> {
    require_self_or_admin(&caller, &name)?;
    user_named(&app, &name).await.map(Json)
}

/// Change one's own password, or as an admin a user's password and rights.
#[utoipa::path(put, path = "/users/{user_name}", tag = "accounts", params(("user_name" = String, Path)),
    request_body = UserChange, responses((status = 200, body = User)))]
async fn update_user(
    State(app): State<AppState>,
    caller: Caller,
    Path(name): Path<String>,
    request: Parts,
    Json(change): Json<UserChange>,
) -> ApiResult<User> {
    let person = require_self_or_admin(&caller, &name)?;
    let user = user_named(&app, &name).await?;
    if change.is_admin.or(change.may_use_server).or(change.is_disabled).is_some() {
        caller.require_owner()?;
    }
    if change.password.is_some() && person.id == Some(user.id) {
        confirm_password(&app, &user, &change, &request).await?;
    }
    let hash = hash_of(&app, &change.password).await?;
    let own_session = person.token.as_ref().map(|token| token.id);
    app.store.change_user(&user, &change, hash.as_deref(), own_session).await?;
    app.rights_changed().await?;
    user_named(&app, &name).await.map(Json)
}

/// A token or an open browser is not enough to take an account over.
async fn confirm_password(
    app: &AppState,
    user: &User,
    change: &UserChange,
    request: &Parts,
) -> Result<(), ApiError> {
    if !user.has_password {
        return Err(ApiError::invalid(
            "your password is kept outside weft, in a password file or by the proxy",
        ));
    }
    let current = change.current_password.as_deref();
    let current = current.ok_or_else(|| ApiError::invalid("give `current_password` with the new one"))?;
    match passwords::check(app, &user.name, current, client_address(app, request)).await {
        Err(error) if error.status == StatusCode::UNAUTHORIZED => {
            Err(ApiError::forbidden("the current password is wrong"))
        }
        checked => checked.map(drop),
    }
}

/// Delete a user with their tokens, links, boards and memberships. Their workflows stay, for an admin to hand over.
#[utoipa::path(delete, path = "/users/{user_name}", tag = "accounts", params(("user_name" = String, Path)),
    responses((status = 200, body = User)))]
async fn delete_user(
    State(app): State<AppState>,
    caller: Caller,
    Path(name): Path<String>,
) -> ApiResult<User> {
    caller.require_owner()?;
    let user = user_named(&app, &name).await?;
    app.store.delete_user(&user).await?;
    app.rights_changed().await?;
    Ok(Json(user))
}

/// Read the password file again.
#[utoipa::path(post, path = "/admin/reload-auth", tag = "access_control", responses((status = 200, body = AuthReloaded)))]
async fn reload_auth(State(app): State<AppState>, caller: Caller) -> ApiResult<AuthReloaded> {
    caller.require_owner()?;
    let path = app.options.access.auth_file.as_ref();
    let path = path.ok_or_else(|| ApiError::invalid("this server was started without --auth-file"))?;
    let user_count = load_password_file(path, &app.access.passwords, &app.store).await? as u64;
    app.rights_changed().await?;
    Ok(Json(AuthReloaded { message: format!("Read {} again", path.display()), user_count }))
}
