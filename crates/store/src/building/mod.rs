//! Building a workflow piece by piece, where no spec has checked and linked the whole.

mod cycles;
mod dependencies;
mod file_uses;
mod group_edges;
mod job_rows;
mod new_jobs;
mod removal;

pub(crate) use cycles::Edges;
pub(crate) use file_uses::{COUNT_COLUMNS, FileUses, add_uses, tally};
pub(crate) use group_edges::link_groups;
pub(crate) use job_rows::{Grouping, JOBS, job_row, linked, tidy, tidy_imported};
pub use new_jobs::JobAddition;
pub(crate) use new_jobs::{blame, stored_job};
