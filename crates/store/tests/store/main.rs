//! The store and the engine together, on a real database.

mod building;
mod database;
mod edits;
mod paging;
mod plans;
mod repairs;
mod simulation;
mod upgrading_rights;
mod world;
