//! Scenarios on one workflow. Random runs with restarts are among the store's tests, on a real database.

mod actions;
mod backlog;
mod detached;
mod edits;
mod failures;
mod makespan;
mod packing;
mod runs;
mod sim;
mod workers;
