//! What the dispatcher keeps and looks up: schedulers, allocations and their accounting.

mod allocations;
mod dispatchers;
mod environments;
mod schedulers;
mod stats;
mod worker_tokens;

pub use allocations::{AllocationWorker, Order, Tracked, Tracking};
pub use dispatchers::{DispatcherRecord, NodeAction, Progress};
pub use worker_tokens::{TokenFile, TokenTerm};

/// Lets `sort_by` name these fields of a JSON column.
macro_rules! sort_keys {
    ($column:literal: $($field:literal)*) => {
        &[$(($field, concat!("x.", $column, " ->> '", $field, "'"))),*]
    };
}
use sort_keys;
