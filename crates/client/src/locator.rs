//! Following a database from one server to the next.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::Client;

/// Knows which server holds a database. A server is given as a plain client, and told from another by its `Arc`.
pub trait Locator: Send + Sync {
    fn current(&self) -> Arc<Client>;

    /// Waits for the server to send a failed request to. `may_be_done` says that `failed` may have acted on it,
    /// and that it must not be done twice. The error says why there is none, if there is more to say.
    fn retry_at(
        &self,
        failed: Arc<Client>,
        may_be_done: bool,
    ) -> BoxFuture<'_, Result<Arc<Client>, Option<String>>>;

    /// Returns once no answer can be expected from `server` any more.
    fn given_up(&self, server: Arc<Client>) -> BoxFuture<'_, ()>;
}
