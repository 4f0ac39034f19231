//! Where a run waits for its workflow's hooks: at a signal.

use std::{convert::Infallible, time::Duration};

use tokio::time::timeout;
use weft_client::Client;
use weft_model::{WorkflowId, hooks::StopVerdict};
use weft_worker::Shutdown;

use super::progress::Progress;
use crate::output::printable;

/// A server that does not answer must not keep Ctrl-C from working.
const VERDICT_TIMEOUT: Duration = Duration::from_secs(30);

/// Passes the first signal on to the worker unless a hook objects, and the second in any case.
pub async fn relay_signals(
    client: &Client,
    id: WorkflowId,
    progress: &Progress,
    signals: &Shutdown,
    worker: &Shutdown,
) -> Infallible {
    let first = async {
        signals.graceful.cancelled().await;
        let asking = timeout(VERDICT_TIMEOUT, client.post(format!("/workflows/{id}/may_stop"), &())).await;
        match asking {
            Ok(Ok(StopVerdict { veto: Some(veto) })) => {
                progress.say(&format!("Not stopping: {}. Ctrl-C again kills the jobs.", printable(&veto)));
            }
            _ => worker.graceful.cancel(),
        }
    };
    let second = async {
        signals.immediate.cancelled().await;
        worker.graceful.cancel();
        worker.immediate.cancel();
    };
    tokio::join!(first, second);
    std::future::pending().await
}
