//! Typed parts of a request. They stand in for axum's, so that every refusal has the API's error body.

use std::{marker::PhantomData, sync::Arc};

use axum::{
    Extension,
    extract::{FromRequest, FromRequestParts, Request},
    http::{StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};
use utoipa::ToSchema;
use weft_budget::{
    Account, Shortage,
    json::{self, MAX_DEPTH, TEXT_COPIES, TREE_COPIES},
};
use weft_model::units::human_bytes;

use crate::{
    ApiError, AppState,
    access::{Caller, Principal},
    http::{
        bodies::{self, Received},
        memory::run_blocking,
    },
    strictness::{self, Strict},
};

const USUAL_BODY_BYTES: u64 = 2 << 20;
/// Enough to sign in.
const STRANGERS_BODY_BYTES: u64 = 16 << 10;
/// Far above the usual limit on a spec, so that a spec that is too large hears of that limit and not of this one.
const SPEC_BODY_BYTES: u64 = 1 << 30;
/// What a spec with all its jobs written out takes to load, for each of its bytes.
const SPEC_BYTES_PER_BYTE: u64 = 40;
/// A body up to this size is parsed once more after an error, for the best message.
const EXPLAINED_BODY_BYTES: usize = 64 << 10;

/// Marks the routes that take more than the usual body.
#[derive(Clone, Copy)]
pub enum LargeBody {
    List,
    Spec,
}

/// A layer for the routes that take long lists.
pub fn large_bodies() -> Extension<LargeBody> {
    Extension(LargeBody::List)
}

/// A layer for the routes that take a spec.
pub fn spec_bodies() -> Extension<LargeBody> {
    Extension(LargeBody::Spec)
}

pub struct Path<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|refusal| ApiError::bad_request(refusal.body_text()))
    }
}

/// A handler may take several. The strict mount refuses a parameter that the route's `params(…)` lacks.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Query<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let query = axum::extract::Query::try_from_uri(&parts.uri);
        query.map(|query| Self(query.0)).map_err(|refusal| {
            let text = refusal.body_text();
            let cause = text.trim_start_matches("Failed to deserialize query string: ");
            ApiError::bad_request(format!("the query is wrong: {cause}"))
        })
    }
}

/// A body or a reply. An empty body counts as `{}`, and a null field as an absent one.
pub struct Json<T>(pub T);

impl<T: DeserializeOwned + ToSchema + Send + 'static> FromRequest<AppState> for Json<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &AppState) -> Result<Self, ApiError> {
        read_body::<T, T>(request, app).await.map(Self)
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        axum::Json(self.0).into_response()
    }
}

/// The body of a `PUT`: those fields of a `T` that are to change.
pub struct Patch<T> {
    pub fields: Map<String, Value>,
    record: PhantomData<fn() -> T>,
}

impl<T: ToSchema + 'static> FromRequest<AppState> for Patch<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &AppState) -> Result<Self, ApiError> {
        match read_body::<T, Value>(request, app).await? {
            Value::Object(fields) => Ok(Self { fields, record: PhantomData }),
            _ => Err(ApiError::invalid("the body must be a JSON object of the fields to change")),
        }
    }
}

impl<T: Serialize + DeserializeOwned> Patch<T> {
    pub fn of(fields: Map<String, Value>) -> Self {
        Self { fields, record: PhantomData }
    }

    /// The record with the changes made. Only the `editable` fields may get another value.
    pub fn apply(self, record: &T, editable: &[&str]) -> Result<T, ApiError> {
        let mut merged = serde_json::json!(record);
        let mut fixed = Vec::new();
        for (name, value) in self.fields {
            let before = std::mem::replace(&mut merged[&name], value);
            fixed.extend((!editable.contains(&name.as_str())).then_some((name, before)));
        }
        let changed: T = typed(merged)?;
        let after = if fixed.is_empty() { Value::Null } else { serde_json::json!(changed) };
        match fixed.iter().find(|(name, before)| *before != after[name]) {
            Some((name, _)) => Err(ApiError::invalid(format!(
                "`{name}` cannot be changed here; these can: {}",
                editable.join(", ")
            ))),
            None => Ok(changed),
        }
    }
}

pub(crate) fn typed<T: DeserializeOwned>(value: Value) -> Result<T, ApiError> {
    serde_path_to_error::deserialize(&value).map_err(|error| {
        let is_placed = error.path().iter().len() > 0;
        let field = if is_placed { None } else { flattened_culprit::<T>(&value, &error.to_string()) };
        ApiError::invalid(format!(
            "in the body: {}{error}",
            field.map(|name| format!("{name}: ")).unwrap_or_default()
        ))
    })
}

/// serde does not say which field of a flattened struct is wrong. It is the one without which the complaint
/// changes, and which serde cannot place whatever its value.
fn flattened_culprit<'a, T: DeserializeOwned>(body: &'a Value, complaint: &str) -> Option<&'a String> {
    let fields = body.as_object().filter(|_| !complaint.starts_with("missing field"))?;
    let fault = |name: &String, value: Option<Value>| {
        let mut changed = fields.clone();
        changed.remove(name);
        changed.extend(value.map(|value| (name.clone(), value)));
        serde_path_to_error::deserialize::<_, T>(Value::Object(changed)).err()
    };
    fields.keys().find(|name| {
        fault(name, None).is_none_or(|error| error.to_string() != complaint)
            && fault(name, Some(serde_json::json!([[null]])))
                .is_some_and(|error| error.path().iter().len() == 0)
    })
}

/// Reads JSON that a body holds as a string, within the same limits as the body. `None` if it is not JSON.
pub(crate) fn embedded_json(text: &str) -> Result<Option<Value>, ApiError> {
    if serde_json::from_str::<serde::de::IgnoredAny>(text).is_err() {
        return Ok(None);
    }
    let measure = json::measure(text.as_bytes());
    check_depth(measure.depth + 1)?;
    match Account::current().try_spend(TREE_COPIES * measure.tree_bytes)? {
        true => Ok(serde_json::from_str(text).ok()),
        false => Err(Shortage::Busy.into()),
    }
}

fn check_depth(depth: usize) -> Result<(), ApiError> {
    if depth <= MAX_DEPTH {
        return Ok(());
    }
    Err(ApiError::bad_request(format!(
        "the body is nested more than {MAX_DEPTH} levels deep; flatten the data, or keep it in a file"
    )))
}

/// Makes no tree of the whole text, which for a long list would take many times its size.
fn parse<T: DeserializeOwned>(text: &str) -> Result<T, ApiError> {
    serde_json::from_str(text).or_else(|_| {
        if text.len() <= EXPLAINED_BODY_BYTES {
            return typed(serde_json::from_str(text).map_err(strictness::not_json)?);
        }
        serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text)).map_err(|error| {
            // The position is one in the screened text, which the caller has never seen.
            let position = format!(" at line {} column {}", error.inner().line(), error.inner().column());
            ApiError::invalid(format!("in the body: {}", error.to_string().trim_end_matches(&position)))
        })
    })
}

fn body_limit(app: &AppState, request: &Request) -> u64 {
    let caller = request.extensions().get::<Caller>().map(Caller::principal);
    match request.extensions().get() {
        _ if matches!(caller, Some(Principal::Stranger)) => STRANGERS_BODY_BYTES,
        Some(LargeBody::List) => app.options.max_body_bytes,
        Some(LargeBody::Spec) => {
            SPEC_BODY_BYTES.max(app.options.spec_limits().max_spec_bytes.saturating_mul(2))
        }
        None => USUAL_BODY_BYTES,
    }
}

/// Receives the body, screens it by the schema of `T`, and parses it as an `R` once there is the memory.
async fn read_body<T, R>(request: Request, app: &AppState) -> Result<R, ApiError>
where
    T: ToSchema + 'static,
    R: DeserializeOwned + Send + 'static,
{
    let (account, limit) = (Account::current(), body_limit(app, &request));
    let is_strict = request.extensions().get::<Strict>().is_some();
    let is_spec = matches!(request.extensions().get(), Some(LargeBody::Spec));
    let content_type = request.headers().get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let is_json = content_type.is_some_and(|text| text.to_ascii_lowercase().starts_with("application/json"));
    let check_length = |length: u64| {
        if length > limit {
            let message = format!("the body is over {}; send less at a time", human_bytes(limit));
            return Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "TooLarge", message));
        }
        if length > 0 && !is_json {
            let message = "send the body with the header `Content-Type: application/json`";
            return Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "UnsupportedMediaType", message));
        }
        Ok(account.check(length.saturating_mul(TEXT_COPIES))?)
    };
    let body = Arc::new(bodies::receive(app, request.into_body(), check_length).await?);
    if body.length() == 0 {
        return parse("{}");
    }
    // A spec's needs show only as it is loaded, and a request that holds much cannot always wait for more.
    let to_load = if is_spec { (SPEC_BYTES_PER_BYTE * body.length()).min(account.fair_share()) } else { 0 };
    let mut needed = TEXT_COPIES * body.length();
    loop {
        account.reserve(needed.max(to_load)).await?;
        let body = Arc::clone(&body);
        let is_short = matches!(*body, Received::Memory(_));
        let attempt = {
            let account = account.clone();
            move || parse_if_affordable::<T, R>(&body, is_strict, &account)
        };
        match if is_short { attempt()? } else { run_blocking(attempt).await?? } {
            Parsed::Done(value) => return Ok(value),
            // It waits with empty hands, so that no two requests wait for each other.
            Parsed::Needs(bytes) => {
                account.keep_only(0);
                needed = bytes;
            }
        }
    }
}

enum Parsed<R> {
    Done(R),
    /// This much memory, which is not free now.
    Needs(u64),
}

fn parse_if_affordable<T: ToSchema, R: DeserializeOwned>(
    body: &Received,
    is_strict: bool,
    account: &Account,
) -> Result<Parsed<R>, ApiError> {
    let text = body.read()?;
    check_depth(json::measure(&text).depth)?;
    let screened = strictness::screen::<T>(&text, is_strict)?;
    drop(text);
    let needed = TEXT_COPIES * body.length() + screened.memory;
    if !account.try_spend(needed)? {
        return Ok(Parsed::Needs(needed));
    }
    parse(&screened.json).map(Parsed::Done)
}
