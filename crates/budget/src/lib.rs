//! Shares a fixed amount of memory among a server's requests.
//!
//! Each request has an [`Account`]. Code that is about to allocate in proportion to its input first asks the
//! account for an estimate of that. The account grants it, waits until other requests have ended, or refuses.
//! Outside a request, as in the command line, every such call succeeds at once.

mod account;
pub mod blocking;
pub mod json;
mod pool;

pub use account::Account;
pub use pool::{Budget, Shortage};
