//! What a worker writes down about a detached attempt, so that another can take over.

use std::{
    io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use weft_model::{Millis, attempts::Attempt};

use crate::{Environment, Error, Handle, Result, Site, SiteSpec, State, storage};

/// It is written before the submission, and lasts until the server has the result.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    #[serde(rename = "venue")]
    pub spec: SiteSpec,
    pub(crate) handle: Handle,
    pub(crate) outcome: Option<Outcome>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub end: End,
    /// Whether weft had told it to stop.
    pub was_stopped: bool,
    /// Its start and end, by the clock of its host.
    pub times: Option<(Millis, Millis)>,
    pub cpu_seconds: Option<f64>,
    pub message: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    Exited(i32),
    TimedOut,
    OutOfMemory,
    /// By weft, without an exit code.
    Killed,
    /// The back end did not take it.
    Refused,
    /// The back end took it, but it left no status.
    Lost,
    /// It never reached the back end, through no fault of its own.
    Unsent,
}

impl Outcome {
    pub(crate) fn new(end: End, message: Option<String>) -> Self {
        Self { end, was_stopped: false, times: None, cpu_seconds: None, message }
    }
}

impl Record {
    pub fn path(output_dir: &str, attempt: Attempt) -> PathBuf {
        Path::new(output_dir).join("detached").join(attempt.step_name() + ".json")
    }

    /// `None` if the worker with that output folder never submitted the attempt.
    pub async fn read(output_dir: &str, attempt: Attempt) -> Result<Option<Self>> {
        let path = Self::path(output_dir, attempt);
        let record = match tokio::fs::read(&path).await {
            Err(error) if error.kind() == io::ErrorKind::NotFound && Path::new(output_dir).is_dir() => {
                return Ok(None);
            }
            bytes => bytes.and_then(|bytes| Ok(serde_json::from_slice(&bytes)?)),
        };
        record.map(Some).map_err(|error| Error::new(format!("cannot read {}: {error}", path.display())))
    }

    /// Fails if a worker with that environment could not find out how the job is.
    pub async fn try_following(self, environment: Environment) -> Result<()> {
        let site = Site::open(self.spec, environment)?;
        site.folder.list().await?;
        let has_id = self.handle.id.is_some();
        match site.backend.poll(&[self.handle]).await?.pop() {
            Some(State::Unknown(reason)) if has_id => Err(Error::new(reason)),
            _ => Ok(()),
        }
    }

    pub(crate) async fn write(&self, output_dir: &str, attempt: Attempt) -> Result<()> {
        storage::write_private(Self::path(output_dir, attempt), serde_json::json!(self).to_string()).await
    }
}
