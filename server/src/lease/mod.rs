//! The lease on a database, which says who may open it.
//!
//! Cluster file systems may keep locks to one node, or have none, so the guard is a file beside the database
//! that its holder renews. [`machine`] makes every decision, and has neither a clock nor files. The other
//! modules read and write for it.

mod files;
mod holder;
mod machine;
mod process;
mod watch;

pub use files::{has_left_in_order, is_held, is_held_by, server_of};
pub(crate) use holder::Lease;
pub use machine::{Claimant, Stamp};
pub(crate) use process::is_running;
pub use watch::{Served, Standing, WaitError, Watch};
