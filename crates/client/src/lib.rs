//! A typed HTTP client for weft.

mod client;
mod documents;
mod error;
mod events;
mod locator;
mod paging;
mod route;
pub mod tls;
mod webhook;

pub use client::{Client, Trust, root_url};
pub use error::Error;
pub use events::ServerEvent;
pub use locator::Locator;
pub use paging::Window;
pub use route::Route;
pub use webhook::Webhook;
