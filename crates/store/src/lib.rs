//! All of weft's SQL. The schema is in `migrations/`, at the top of the repository.

/// The values of a statement, which may be anything that serializes.
macro_rules! values {
    ($($value:expr),* $(,)?) => { &[$(serde_json::json!($value)),*] };
}

mod access;
mod assignments;
mod building;
mod bulk;
mod create;
mod database;
mod delete;
mod engine_commit;
mod engine_load;
mod error;
mod fence;
mod given;
mod history;
mod hooks;
mod identity;
mod links;
mod listing;
mod metrics_file;
mod ownership;
mod parking;
mod planned_rows;
mod portal;
mod progress;
mod provenance;
mod records;
mod recovery;
mod replanning;
mod series;
mod sizes;
pub mod slurm;
mod spawn;
mod staleness;
mod steering;
mod thinning;
mod transaction;
mod transfer;
mod views;

pub use access::{Account, Granter, Owned, Ownership, Scope, Standing, UserRef};
pub use building::JobAddition;
pub use database::{JournalMode, READERS, Store};
pub use error::{Result, StoreError};
pub use fence::Fence;
pub use hooks::{FailureDigest, HookedJob, Told};
pub use metrics_file::MetricsFile;
pub use ownership::RecordKind;
pub use portal::{Queue, StoredPortalJob, Upload};
pub use records::{AttemptSource, Link, Names, TaskStart, checked_labels};
pub use recovery::Outcomes;
pub use replanning::{JobNeeds, NewScheduler, OpenJob, OpenJobs};
pub use series::{SeriesStore, StoredSeries};
pub use spawn::SpawnOutcome;
pub use staleness::{FileFindings, StaleJob, Staleness, TrackedFile};
pub use steering::RunConditions;
pub use thinning::thin;
pub use transaction::Transaction;
pub use transfer::Import;
pub use views::{JobRequest, Totals};
