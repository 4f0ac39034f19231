//! The limits that hold for every connection and request: on time, on number and on memory.

mod admission;
pub(crate) mod bodies;
pub(crate) mod connections;
mod frames;
mod long_reads;
pub(crate) mod memory;
mod pace;
mod traffic;

pub(crate) use admission::admit_request;
pub(crate) use long_reads::LongReads;
pub(crate) use traffic::{Place, Traffic};
