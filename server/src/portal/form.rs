//! Reading an upload to disk as it arrives.

use std::{
    io,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
};

use axum::{
    body::{Body, Bytes},
    extract::Request,
    http::header,
};
use futures_util::{
    StreamExt,
    stream::{self, BoxStream},
};
use multer::{Field, Multipart};
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;
use weft_model::units::human_bytes;

use super::{Portal, files::INPUTS};
use crate::ApiError;

const MAX_FILES: usize = 10_000;
const MAX_TEXT_BYTES: usize = 1000;
/// The parser keeps what it cannot place yet, such as a header without an end.
const MAX_UNPARSED_BYTES: usize = 512 << 10;
/// That, in a buffer that doubles, and the buffer of the file that is being written.
const UPLOAD_MEMORY_BYTES: u64 = 4 * MAX_UNPARSED_BYTES as u64;

/// Its files go when it is dropped.
pub(crate) struct Form {
    pub user_id: Option<String>,
    pub service: Option<String>,
    pub(super) folder: TempDir,
}

impl Form {
    pub(super) fn inputs(&self) -> PathBuf {
        self.folder.path().join(INPUTS)
    }
}

fn malformed(cause: impl std::fmt::Display) -> ApiError {
    ApiError::bad_request(format!("Multipart error: {cause}"))
}

fn unsaved(cause: impl std::fmt::Display) -> ApiError {
    ApiError::bad_request(format!("Could not save file: {cause}"))
}

impl Portal {
    pub async fn read_form(&self, request: Request) -> Result<Form, ApiError> {
        let (head, body) = request.into_parts();
        let text = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
        let boundary = multer::parse_boundary(text(header::CONTENT_TYPE).unwrap_or_default())
            .map_err(|_| malformed("the body must be multipart/form-data"))?;
        if text(header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok())
            > Some(self.max_upload_bytes)
        {
            return Err(malformed(too_large(self.max_upload_bytes)));
        }
        weft_budget::Account::current().spend(UPLOAD_MEMORY_BYTES).await?;
        let progress = Arc::<Progress>::default();
        let body = guarded(body, self.max_upload_bytes, Arc::clone(&progress));
        let folder = tempfile::Builder::new().prefix("job-").rand_bytes(20).tempdir_in(self.incoming());
        let mut form = Form { user_id: None, service: None, folder: folder.map_err(ApiError::internal)? };
        std::fs::create_dir(form.inputs()).map_err(ApiError::internal)?;
        let (mut parts, mut files) = (Multipart::new(body, boundary), 0);
        while let Some(field) = parts.next_field().await.map_err(|error| malformed(cause(error)))? {
            let file_name = field.file_name().filter(|name| !name.is_empty()).map(str::to_owned);
            let name = field.name().map(str::to_owned);
            progress.note();
            let mut part = Part { field, progress: Arc::clone(&progress) };
            match (file_name.as_deref(), name.as_deref()) {
                (Some(_), _) if files == MAX_FILES => {
                    return Err(unsaved(format!("a job may have {MAX_FILES} files")));
                }
                (Some(name), _) => {
                    let path = form.inputs().join(last_component(name)?);
                    part.save(path).await?;
                    files += 1;
                }
                (None, Some("user_id")) => form.user_id = Some(part.text().await?),
                (None, Some("service")) => form.service = Some(part.text().await?),
                (None, _) => while part.next().await.map_err(malformed)?.is_some() {},
            }
        }
        Ok(form)
    }
}

fn too_large(max_bytes: u64) -> String {
    format!("an upload may have {} in all", human_bytes(max_bytes))
}

/// How far the parser has come with what it was given.
#[derive(Default)]
struct Progress {
    /// The bytes that it was given since it last handed something on.
    unparsed: AtomicUsize,
    has_moved: AtomicBool,
}

impl Progress {
    fn note(&self) {
        self.unparsed.store(0, Ordering::Relaxed);
        self.has_moved.store(true, Ordering::Relaxed);
    }
}

/// The body's chunks, for as long as they stay within the limits.
fn guarded(body: Body, max_bytes: u64, progress: Arc<Progress>) -> BoxStream<'static, Result<Bytes, String>> {
    let chunks = stream::try_unfold(
        (body.into_data_stream(), 0, progress),
        move |(mut body, total, progress)| async move {
            // The parser would take all that a quick sender has ready. So it gets more only after a turn in
            // which it has handed nothing on.
            tokio::task::yield_now().await;
            while progress.has_moved.swap(false, Ordering::Relaxed) {
                tokio::task::yield_now().await;
            }
            let next = body.next().await;
            let Some(chunk) = next.transpose().map_err(|_| "the upload was broken off")? else {
                return Ok(None);
            };
            let total = total + chunk.len() as u64;
            match progress.unparsed.fetch_add(chunk.len(), Ordering::Relaxed) {
                _ if total > max_bytes => Err(too_large(max_bytes)),
                MAX_UNPARSED_BYTES.. => Err("a part does not begin as it should".to_owned()),
                _ => Ok(Some((chunk, (body, total, progress)))),
            }
        },
    );
    chunks.boxed()
}

fn last_component(name: &str) -> Result<&str, ApiError> {
    let last = name.rsplit(['/', '\\']).next().unwrap_or_default();
    let is_usable = !["", ".", ".."].contains(&last) && last.len() <= 255 && !last.contains(char::is_control);
    is_usable
        .then_some(last)
        .ok_or_else(|| unsaved(format!("{:?} cannot be a file's name", format!("{name:.300}"))))
}

fn cause(error: multer::Error) -> String {
    match error {
        multer::Error::StreamReadFailed(cause) => cause.to_string(),
        error => error.to_string(),
    }
}

struct Part {
    field: Field<'static>,
    progress: Arc<Progress>,
}

impl Part {
    async fn next(&mut self) -> Result<Option<Bytes>, String> {
        self.field.chunk().await.inspect(|_| self.progress.note()).map_err(cause)
    }

    async fn save(&mut self, path: PathBuf) -> Result<(), ApiError> {
        let on_disk = |error: io::Error| ApiError::internal(format!("cannot keep an upload: {error}"));
        let mut file = tokio::fs::File::create(path).await.map_err(on_disk)?;
        while let Some(chunk) = self.next().await.map_err(unsaved)? {
            file.write_all(&chunk).await.map_err(on_disk)?;
        }
        file.flush().await.map_err(on_disk)
    }

    async fn text(&mut self) -> Result<String, ApiError> {
        let unread = |cause: String| ApiError::bad_request(format!("Error reading text field: {cause}"));
        let mut bytes = Vec::new();
        while let Some(chunk) = self.next().await.map_err(unread)? {
            bytes.extend_from_slice(&chunk);
            if bytes.len() > MAX_TEXT_BYTES {
                return Err(unread(format!("it is longer than {MAX_TEXT_BYTES} bytes")));
            }
        }
        String::from_utf8(bytes).map_err(|_| unread("it is not UTF-8".to_owned()))
    }
}
