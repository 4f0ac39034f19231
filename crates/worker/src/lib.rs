//! Starts, watches, measures and stops processes and srun steps.
//!
//! [`run`] speaks the worker's side of [`weft_model::protocol`]. Its `session` hands each assignment
//! to a `job` task, which starts it through the `helper` process and has the `monitor` sample it, or follows
//! it on one of the `sites`.

mod digest;
mod gpus;
mod helper;
mod job;
pub mod journal;
mod link;
pub mod log_folder;
mod logs;
mod monitor;
mod options;
mod portal;
mod scripts;
mod session;
mod sites;
mod slurm;
mod stopping;
mod workflow;

use std::{
    fmt, io,
    time::{SystemTime, UNIX_EPOCH},
};

pub use digest::digest_file;
pub use helper::{linux::trim_heap, run_helper_if_asked};
pub use link::{Link, Relay, relay_to, relay_trusting};
pub use monitor::{Tally, measure_machine};
pub use options::{Offer, Options};
pub use portal::zip_folder;
pub use stopping::Shutdown;
use weft_model::{Millis, protocol::ReleaseReason};

/// What a worker logs, before its id, once the server has taken it.
pub const WELCOME_NOTE: &str = "connected as worker";

/// Why a worker left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Released(ReleaseReason),
    /// Its time ran out.
    Deadline,
    /// It was told to shut down.
    Interrupted,
}

impl fmt::Display for Ending {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Released(ReleaseReason::Complete) => "the workflow is complete",
            Self::Released(ReleaseReason::Canceled) => "the workflow was canceled",
            Self::Released(ReleaseReason::Deleted) => "the workflow was deleted",
            Self::Released(ReleaseReason::Idle) => "no job has come for a while",
            Self::Released(ReleaseReason::Stuck) => "none of the remaining jobs can start here",
            Self::Released(ReleaseReason::Drained) => "the worker asked to leave",
            Self::Deadline => "the worker's time was almost up",
            Self::Interrupted => "the worker was told to stop",
        })
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    BadOption(String),
    #[error("cannot {action}: {cause}")]
    Io { action: String, cause: io::Error },
    #[error("the server refused this worker: {0}")]
    Refused(String),
    #[error("{0}")]
    ServerAway(String),
    #[error("cannot read the Slurm allocation: {0}")]
    Slurm(#[from] weft_slurm::SlurmError),
}

impl Error {
    fn cannot(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        |cause| Self::Io { action: action.into(), cause }
    }
}

/// Serves until the server releases the worker, its time is up, or it is shut down. Only detached
/// jobs are left when this returns. The program's `main` must begin with [`run_helper_if_asked`].
pub async fn run(options: Options, link: Link, shutdown: Shutdown) -> Result<Ending, Error> {
    // As a task, the session shares a thread with its jobs even if the caller is outside the pool.
    let session = tokio::spawn(session::serve(options, link, shutdown));
    let session = tokio_util::task::AbortOnDropHandle::new(session);
    session.await.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
}

fn now() -> Millis {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_millis() as Millis)
}
