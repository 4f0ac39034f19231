//! What a dispatcher has done under the account that a workflow was submitted from.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::control::FileState;

/// How the name of each file with a worker's token begins.
pub const TOKEN_FILE_PREFIX: &str = ".token-";

/// The content of the private file that keeps what a workflow's submitter had in her shell.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ShellState {
    pub environment: BTreeMap<String, String>,
}

impl ShellState {
    /// How long it is kept for the recovery of a workflow that has ended with failures.
    pub const KEPT_FOR: Duration = Duration::from_secs(7 * 86_400);
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Invocation {
    pub program: String,
    pub arguments: Vec<String>,
    /// Nothing is inherited. A member's own dispatcher adds her variables, if this has no `PATH`.
    pub environment: BTreeMap<String, String>,
    /// The variables that such a dispatcher must not add.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unset: Vec<String>,
    pub folder: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Errand {
    /// One of Slurm's commands.
    Run {
        invocation: Invocation,
        timeout_ms: u64,
    },
    /// A worker, which goes on by itself.
    Start {
        invocation: Invocation,
        log: String,
    },
    /// With mode 0600, in a folder that is made if need be.
    Write {
        path: String,
        content: String,
    },
    Remove {
        path: String,
    },
    CheckFolder {
        path: String,
    },
    /// The report's `files` says what is at each of these paths.
    Stat {
        paths: Vec<String>,
    },
}

/// The data of each `errand` event of `GET W/dispatcher/errands`. An event `done` dismisses the reader.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct NumberedErrand {
    pub number: u64,
    pub errand: Errand,
}

/// The body of `POST W/dispatcher/errands`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct ErrandReport {
    pub number: u64,
    pub stdout: String,
    pub stderr: String,
    pub failure: Option<ErrandFailure>,
    /// The failure in words.
    pub message: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<FileState>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ErrandFailure {
    /// The program is not on the path.
    Missing,
    NotStarted,
    /// It may have had its effect.
    Unanswered,
    Failed,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ErrandQuery {
    /// The absolute path of `weft` as the reader's account runs it, for the batch scripts.
    pub program: String,
    /// Where the reader keeps the submitter's environment. Release 0.1.0 names none, and takes no `stat` errand.
    pub environment_file: Option<String>,
}
