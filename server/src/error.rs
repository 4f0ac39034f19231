//! How a request fails.

use std::fmt::Display;

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use weft_model::{
    diagnostics::SpecReport,
    records::{ErrorBody, ErrorDetail},
};
use weft_store::StoreError;

use crate::extract::Json;

pub(crate) const UNKNOWN_SORT_KEY: &str = "UnknownSortKey";

pub type ApiResult<T> = Result<Json<T>, ApiError>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", detail.message)]
pub struct ApiError {
    pub status: StatusCode,
    pub detail: Box<ErrorDetail>,
}

impl ApiError {
    /// The key of a detail that also becomes the header `Retry-After`.
    pub const RETRY_AFTER: &str = "retry_after_seconds";

    /// `code` names the error for programs. `message` says what is wrong and how to cure it.
    pub fn new(status: StatusCode, code: &str, message: impl Display) -> Self {
        let detail =
            ErrorDetail { error: code.to_owned(), message: message.to_string(), details: Default::default() };
        Self { status, detail: Box::new(detail) }
    }

    pub fn bad_request(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "BadRequest", message)
    }

    pub fn unauthorized(message: impl Display) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "Unauthorized", message)
    }

    pub fn forbidden(message: impl Display) -> Self {
        Self::new(StatusCode::FORBIDDEN, "Forbidden", message)
    }

    pub fn not_found(message: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, "NotFound", message)
    }

    pub fn conflict(message: impl Display) -> Self {
        Self::new(StatusCode::CONFLICT, "Conflict", message)
    }

    /// The request is well formed, but breaks a rule.
    pub fn invalid(message: impl Display) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, "Invalid", message)
    }

    pub fn invalid_spec(report: SpecReport) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, "InvalidSpec", report.errors.join("\n"))
            .with("report", report)
    }

    pub fn unavailable(message: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "Unavailable", message)
    }

    pub fn stopping() -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "Stopping", "the server is stopping")
    }

    /// Logs the cause. The caller gets only a number to find it by.
    pub fn internal(cause: impl Display) -> Self {
        let number = format!("{:04x}", getrandom::u32().unwrap_or_default() as u16);
        tracing::error!("request {number} failed: {cause}");
        let message = format!("request {number} failed; see the server's log");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "InternalServerError", message)
    }

    /// Adds a fact beside the message.
    pub fn with(mut self, key: &str, value: impl serde::Serialize) -> Self {
        self.detail.details.insert(key.to_owned(), serde_json::json!(value));
        self
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::NotFound { .. } => Self::not_found(error),
            StoreError::Invalid(_) => Self::invalid(error),
            StoreError::UnknownSortKey { .. } => {
                Self::new(StatusCode::UNPROCESSABLE_ENTITY, UNKNOWN_SORT_KEY, error)
            }
            StoreError::DiskFull => Self::new(StatusCode::INSUFFICIENT_STORAGE, "DiskFull", error),
            StoreError::Unavailable(_) => Self::unavailable(error),
            StoreError::Corrupt(_) | StoreError::Damaged(_) => {
                tracing::error!("{error}");
                Self::new(StatusCode::INTERNAL_SERVER_ERROR, "DatabaseDamaged", error)
            }
            StoreError::Memory(shortage) => shortage.into(),
            _ => Self::internal(error),
        }
    }
}

impl From<tokio::task::JoinError> for ApiError {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::internal(error)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let body = Json(ErrorBody { error: (*self.detail).clone() });
        let mut response = (self.status, body).into_response();
        if self.status == StatusCode::UNAUTHORIZED {
            let challenge = HeaderValue::from_static("Bearer realm=\"weft\"");
            response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
        }
        if let Some(seconds) = self.detail.details.get(Self::RETRY_AFTER).and_then(serde_json::Value::as_u64)
        {
            response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
        }
        response.extensions_mut().insert(self);
        response
    }
}
