//! Counting who uses the server, so that an on-demand one can stay until the last has left.

use std::time::Duration;

use tokio::sync::watch;

#[derive(Clone, Default)]
pub struct Clients(watch::Sender<usize>);

/// Counts as a client until it is dropped.
pub struct ClientGuard(watch::Sender<usize>);

impl Clients {
    pub fn enter(&self) -> ClientGuard {
        self.0.send_modify(|count| *count += 1);
        ClientGuard(self.0.clone())
    }

    pub fn count(&self) -> usize {
        *self.0.borrow()
    }

    pub async fn all_gone(&self) {
        // It cannot fail while this sender lives.
        let _ = self.0.subscribe().wait_for(|count| *count == 0).await;
    }

    /// Returns once nobody has come or been there for this long.
    pub async fn absent_for(&self, period: Duration) {
        let mut count = self.0.subscribe();
        loop {
            let _ = count.wait_for(|count| *count == 0).await;
            if tokio::time::timeout(period, count.changed()).await.is_err() {
                return;
            }
        }
    }
}

impl Drop for ClientGuard {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}
