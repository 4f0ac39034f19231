//! The store and the engine together, on a real database.

mod building;
mod database;
mod paging;
mod plans;
mod simulation;
mod upgrading_rights;
mod world;
