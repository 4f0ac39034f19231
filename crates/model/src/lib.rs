//! Ids, statuses, units and every type that crosses the wire. This crate does no I/O and builds for WASM.

pub mod access;
pub mod actions;
pub mod address;
pub mod attempts;
pub mod backends;
pub mod bounds;
pub mod control;
pub mod diagnostics;
pub mod failure_rules;
pub mod feeding;
pub mod file_systems;
pub mod hooks;
pub mod hpc;
pub mod ids;
pub mod plan;
pub mod portal;
pub mod protocol;
pub mod ranges;
pub mod records;
pub mod recovery;
pub mod resources;
pub mod settings;
pub mod slurm;
pub mod spreadsheets;
pub mod status;
pub mod units;
pub mod views;

pub use ids::{ActionId, AllocationId, GroupId, JobId, WorkerId, WorkflowId};
pub use status::JobStatus;

/// A moment, in milliseconds since the Unix epoch.
pub type Millis = i64;
