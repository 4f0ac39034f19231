//! Receiving a request's body. A long one goes to a file, so that no client's pace holds memory.

use std::{borrow::Cow, error::Error, fs::File, io, os::unix::fs::FileExt};

use axum::{
    body::{Body, HttpBody},
    http::StatusCode,
};
use futures_util::TryStreamExt;
use tokio::io::{AsyncWriteExt, BufWriter};
use weft_store::StoreError;

use crate::{ApiError, AppState};

const IN_MEMORY_BYTES: u64 = 64 << 10;

pub(crate) enum Received {
    Memory(Vec<u8>),
    File { file: File, length: u64 },
}

impl Received {
    pub fn length(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::File { length, .. } => *length,
        }
    }

    /// Blocks, if it is in a file.
    pub fn read(&self) -> Result<Cow<'_, [u8]>, ApiError> {
        match self {
            Self::Memory(bytes) => Ok(bytes.into()),
            Self::File { file, length } => {
                let mut bytes = vec![0; *length as usize];
                file.read_exact_at(&mut bytes, 0).map_err(on_disk)?;
                Ok(bytes.into())
            }
        }
    }
}

fn on_disk(error: io::Error) -> ApiError {
    StoreError::from(error).into()
}

/// It has no name, and so is gone when it is closed. It lies beside the database, unless that folder is read-only.
pub(crate) fn scratch_file(app: &AppState) -> Result<tokio::fs::File, ApiError> {
    let is_read_only = |error: &io::Error| {
        matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
    };
    let file = match tempfile::tempfile_in(app.data_dir()) {
        Err(error) if is_read_only(&error) => tempfile::tempfile(),
        file => file,
    };
    Ok(file.map_err(on_disk)?.into())
}

/// `check` refuses a length. It sees the declared one before a byte is read, and then each that is reached.
pub(crate) async fn receive(
    app: &AppState,
    body: Body,
    check: impl Fn(u64) -> Result<(), ApiError>,
) -> Result<Received, ApiError> {
    let Some(length) = body.size_hint().exact().filter(|length| *length <= IN_MEMORY_BYTES) else {
        let (file, length) = receive_to_file(app, body, check).await?;
        return Ok(Received::File { file, length });
    };
    check(length)?;
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.try_next().await.map_err(unread)? {
        bytes.extend_from_slice(&chunk);
    }
    Ok(Received::Memory(bytes))
}

/// Gives the file and its length.
pub(crate) async fn receive_to_file(
    app: &AppState,
    body: Body,
    check: impl Fn(u64) -> Result<(), ApiError>,
) -> Result<(File, u64), ApiError> {
    check(body.size_hint().lower())?;
    let mut file = BufWriter::with_capacity(IN_MEMORY_BYTES as usize, scratch_file(app)?);
    let (mut chunks, mut length) = (body.into_data_stream(), 0);
    while let Some(chunk) = chunks.try_next().await.map_err(unread)? {
        length += chunk.len() as u64;
        check(length)?;
        file.write_all(&chunk).await.map_err(on_disk)?;
    }
    file.flush().await.map_err(on_disk)?;
    Ok((file.into_inner().into_std().await, length))
}

fn unread(error: axum::Error) -> ApiError {
    let first: &(dyn Error + 'static) = &error;
    let mut causes = std::iter::successors(Some(first), |&cause| cause.source());
    if causes
        .any(|cause| cause.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == io::ErrorKind::TimedOut))
    {
        let message = "the body stopped coming, or came too slowly; send it again";
        return ApiError::new(StatusCode::REQUEST_TIMEOUT, "RequestTimeout", message);
    }
    ApiError::bad_request(format!("cannot read the request's body: {error}"))
}
