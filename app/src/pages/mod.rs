//! The pages of workflows, jobs and services.

pub mod draft;
mod editor;
mod examples;
pub mod failures;
mod job;
mod job_details;
mod jobs;
mod new_workflow;
mod overview;
mod records;
mod requirements;
mod resources;
mod services;
mod sign_in;
pub mod slurm;
mod standstill;
pub mod sweep;
mod syntax;
pub mod workflow;
mod workflows;

pub use job::job;
pub use new_workflow::new_workflow;
pub use services::services;
pub use sign_in::sign_in;
pub use workflow::{tab, workflow};
pub use workflows::workflows;
