//! Reading a job's output a piece at a time, so that no log is ever in memory whole.

mod paging;
mod search;

use std::{
    fs::File,
    io,
    os::unix::fs::{FileExt, MetadataExt},
    sync::Arc,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use rustix::fs::{Mode, OFlags};
use weft_model::{attempts::LogStream, protocol::LogChunk};
use weft_store::AttemptSource;
use weft_worker::log_folder;

use crate::{ApiError, AppState, access::FileAccess};

/// One stream of one attempt.
pub(crate) struct Log {
    reader: Reader,
    pub size: u64,
    is_live: bool,
}

enum Reader {
    File(Arc<File>),
    /// For a file that only the worker can see.
    Worker(AppState, Box<AttemptSource>, LogStream),
}

impl Log {
    /// The error says why there is nothing to read, in words for the user.
    pub async fn open(app: &AppState, source: &AttemptSource, stream: LogStream) -> Result<Self, String> {
        let name = source.attempt.log_path(source.stdio.mode, stream);
        let name = name.ok_or("This stream is discarded by the job's stdio mode.")?;
        if source.are_logs_deleted() {
            return Err("The job completed, and its stdio setting deletes the logs of such jobs.".to_owned());
        }
        let folder = source.output_dir.clone().ok_or("Its worker named no output folder.")?;
        let is_live = source.status.is_active();
        let files = app.file_access(source.attempt.workflow_id).await.map_err(|error| error.to_string())?;
        let database_id = app.database_id.clone();
        let opening = tokio::task::spawn_blocking(move || match log_folder::owner(folder.as_ref()) {
            Some(owner) if owner != database_id => {
                Err(io::Error::other("its folder is now another database's"))
            }
            _ => open_below(&folder, &name, files),
        });
        let error = match opening.await.map_err(|error| error.to_string())? {
            Ok((file, size)) => return Ok(Self { reader: Reader::File(Arc::new(file)), size, is_live }),
            Err(error) => error,
        };
        if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied)
            && let Ok(chunk) = ask_worker(app, source, stream, 0, 0).await
        {
            let reader = Reader::Worker(app.clone(), Box::new(source.clone()), stream);
            return Ok(Self { reader, size: chunk.size, is_live });
        }
        let path = source.log_path(stream).unwrap_or_default();
        Err(match error.kind() {
            io::ErrorKind::NotFound if is_live => "The job has written nothing yet.".to_owned(),
            io::ErrorKind::NotFound => {
                format!("The server finds no {path}. It was deleted, or only {} can see it.", source.hostname)
            }
            io::ErrorKind::PermissionDenied if error.raw_os_error().is_some() => format!(
                "The server's account, {}, may not read {path}. Read it on {}, or open it to that account.",
                app.user, source.hostname
            ),
            _ => format!("The server cannot read {path}: {error}."),
        })
    }

    /// Gives fewer bytes than `length` only at the end of the log.
    pub async fn read(&self, offset: u64, length: u64) -> Result<Vec<u8>, ApiError> {
        let length = length.min(self.size.saturating_sub(offset));
        let read = match &self.reader {
            Reader::File(file) => {
                let file = Arc::clone(file);
                let reading = tokio::task::spawn_blocking(move || {
                    let mut bytes = vec![0; length as usize];
                    file.read_exact_at(&mut bytes, offset).map(|()| bytes)
                });
                reading.await?.map_err(|error| error.to_string())
            }
            Reader::Worker(app, source, stream) => {
                ask_worker(app, source, *stream, offset, length).await.and_then(|chunk| {
                    let bytes = BASE64_STANDARD.decode(chunk.base64).map_err(|error| error.to_string())?;
                    (bytes.len() as u64 == length).then_some(bytes).ok_or("it has become shorter".to_owned())
                })
            }
        };
        read.map_err(|cause| ApiError::unavailable(format!("cannot read the log: {cause}")))
    }
}

async fn ask_worker(
    app: &AppState,
    source: &AttemptSource,
    stream: LogStream,
    offset: u64,
    length: u64,
) -> Result<LogChunk, String> {
    app.control.read_log(source.worker_id, source.attempt, (source.stdio.mode, stream), offset, length).await
}

/// Opens a plain file and gives its size. A job can write below the output folder, so no link there is followed.
fn open_below(output_dir: &str, name: &str, files: FileAccess) -> io::Result<(File, u64)> {
    // Without NONBLOCK, a pipe in the log's place would hang the call.
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
    let mut opened = rustix::fs::open(output_dir, flags | OFlags::DIRECTORY, Mode::empty())?;
    for part in name.split('/') {
        opened =
            rustix::fs::openat(&opened, part, flags | OFlags::NOFOLLOW, Mode::empty()).map_err(|error| {
                match error {
                    rustix::io::Errno::LOOP => {
                        io::Error::other("it lies behind a symbolic link, which is not followed")
                    }
                    other => other.into(),
                }
            })?;
    }
    let file = File::from(opened);
    let metadata = file.metadata()?;
    if metadata.is_file() && metadata.nlink() > 1 {
        return Err(io::Error::other("it is a hard link, and so may be any other file"));
    }
    files.check_log(&std::path::Path::new(output_dir).join(name), &metadata)?;
    metadata
        .is_file()
        .then_some((file, metadata.len()))
        .ok_or_else(|| io::Error::other("it is not a plain file"))
}
