//! Replies that are files.

use std::{fmt::Display, fs::File};

use axum::{
    body::Body,
    http::{HeaderName, header},
    response::{IntoResponse, Response},
};
use tokio_util::io::ReaderStream;

use crate::ApiError;

const CHUNK_BYTES: usize = 1 << 17;

/// The header that has a browser save the reply. The name is not escaped, so it must hold no user's text.
pub(crate) fn saved_as(name: impl Display) -> [(HeaderName, String); 1] {
    [(header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\""))]
}

/// The file must stand at its start.
pub(crate) fn file_reply(file: File, content_type: &str) -> Result<Response, ApiError> {
    let length = file.metadata().map_err(ApiError::internal)?.len();
    let chunks = ReaderStream::with_capacity(tokio::fs::File::from_std(file), CHUNK_BYTES);
    let headers =
        [(header::CONTENT_TYPE, content_type.to_owned()), (header::CONTENT_LENGTH, length.to_string())];
    Ok((headers, Body::from_stream(chunks)).into_response())
}
