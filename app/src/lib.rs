//! The dashboard's pages and components.
//!
//! A page makes its [`api::Query`]s and its stateful widgets once. All else is a plain function of data, called
//! inside a [`ui::region`], which patches the DOM whenever the data, the address or the clock changes.
//! Every such function returns an `AnyView`, which keeps builds quick and the WASM small.

mod address;
mod api;
mod board;
mod clock;
mod controls;
mod dead_ends;
mod frame;
mod graph;
mod log;
mod open_workflow;
mod pages;
mod pin;
mod plot;
#[cfg(feature = "ssr")]
pub mod render;
#[cfg(feature = "ssr")]
pub mod report;
mod settings;
mod text;
mod ui;
mod visit;

pub use api::{ApiError, Reply, Snapshot};
pub use frame::dashboard;
