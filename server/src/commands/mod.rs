//! Every change of a stored workflow, each as one command of the control loop.

mod allocations;
mod definitions;
mod jobs;
mod portal;
mod records;
mod recovery;
mod runners;
mod runs;
mod workers;
mod workflows;

pub(crate) use allocations::*;
pub(crate) use definitions::*;
pub(crate) use jobs::*;
pub(crate) use portal::*;
pub(crate) use records::*;
pub(crate) use recovery::*;
pub(crate) use runners::*;
pub(crate) use runs::*;
pub(crate) use workers::*;
pub(crate) use workflows::*;

use crate::{
    ApiError,
    control::{Command, Context, Requires},
    extract::Patch,
};

type Result<T> = std::result::Result<T, ApiError>;

/// Adds a record, or a list of them, and gives it as it is stored.
pub(crate) struct Create<R>(pub R);

/// Changes some fields of a record. The others keep what they hold when the command runs.
pub(crate) struct Update<R> {
    pub id: i64,
    pub patch: Patch<R>,
}
