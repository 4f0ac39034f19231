//! Boards: panels of several workflows, pinned side by side.

mod changes;
mod list;
mod page;
mod panels;
mod plots;
mod tile;

pub use list::boards;
pub use page::board;
