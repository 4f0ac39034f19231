//! What a share link or a board shows: only the routes and the fields that are listed.

mod records;
mod routes;
mod shape;
#[cfg(test)]
mod tests;

use axum::{
    body::{Body, to_bytes},
    http::header,
    response::Response,
};
use futures_util::StreamExt;
use weft_model::access::Includes;

use self::{
    routes::{OPEN, Reply},
    shape::Shape,
};
use super::caller::Call;
use crate::ApiError;

pub(super) fn not_shared() -> ApiError {
    ApiError::forbidden("this is not part of what was shared")
}

pub(super) fn check_request(call: &Call, includes: Includes) -> Result<(), ApiError> {
    let route = call.route.as_str();
    if !call.method.is_safe() || !OPEN.contains_key(route) {
        return Err(not_shared());
    }
    // Filtering or sorting by a field would give it away bit by bit.
    let query = || form_urlencoded::parse(call.uri.query().unwrap_or_default().as_bytes());
    let by_line = query().any(|(name, value)| name == "error_line" && !value.is_empty());
    let by_command =
        query().any(|(name, value)| name == "command" || (name == "sort_by" && value == "command"));
    if !includes.logs && (by_line || route.starts_with("/jobs/{id}/log")) {
        return Err(ApiError::forbidden("logs were not shared"));
    }
    if !includes.commands && by_command {
        return Err(ApiError::forbidden("commands were not shared"));
    }
    Ok(())
}

/// Takes out of a successful reply whatever is not listed for its route.
pub(super) async fn screen_reply(
    route: &str,
    response: Response,
    includes: Includes,
) -> Result<Response, ApiError> {
    let shape = match OPEN.get(route).ok_or_else(not_shared)? {
        Reply::Json(shape) => shape,
        Reply::Download => return Ok(response),
    };
    let (mut parts, body) = response.into_parts();
    parts.headers.remove(header::CONTENT_LENGTH);
    let body = if parts.headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind == "text/event-stream") {
        screen_events(body, shape, includes)
    } else {
        let json = to_bytes(body, usize::MAX).await.map_err(ApiError::internal)?;
        screen_json(&json, shape, includes).map_err(ApiError::internal)?.into()
    };
    Ok(Response::from_parts(parts, body))
}

fn screen_json(json: &[u8], shape: &Shape, includes: Includes) -> serde_json::Result<Vec<u8>> {
    let mut value = serde_json::from_slice(json)?;
    shape.apply(&mut value, includes);
    serde_json::to_vec(&value)
}

/// Each event's JSON is one line. One that cannot be read ends the stream.
fn screen_events(body: Body, shape: &'static Shape, includes: Includes) -> Body {
    let mut unfinished = Vec::new();
    Body::from_stream(body.into_data_stream().map(move |chunk| {
        unfinished.extend_from_slice(&chunk?);
        let whole = unfinished.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
        let mut screened = Vec::new();
        for line in unfinished.drain(..whole).as_slice().split_inclusive(|byte| *byte == b'\n') {
            match line.strip_prefix(b"data:") {
                Some(json) => {
                    screened.extend_from_slice(b"data: ");
                    screened.extend(screen_json(json, shape, includes).map_err(axum::Error::new)?);
                    screened.push(b'\n');
                }
                None => screened.extend_from_slice(line),
            }
        }
        Ok::<_, axum::Error>(screened)
    }))
}
