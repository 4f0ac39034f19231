//! Workers inside the server's process.

use std::time::Duration;

use tokio::{sync::mpsc, task::JoinHandle};
use weft_model::protocol::{FromWorker, ToWorker};
use weft_worker::{Link, Offer, Options, Shutdown};

use super::Control;
use crate::AppState;

/// How long jobs have after their warning signal when the server stops, and then to be killed and reported.
const TIMEOUT: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(5)];

/// A worker's ends of a channel that carries the same messages as a socket.
pub type WorkerChannel = (mpsc::UnboundedSender<FromWorker>, mpsc::UnboundedReceiver<ToWorker>);

impl Control {
    pub(crate) fn connect_worker(&self) -> WorkerChannel {
        let (link, from_server) = self.open_link(true);
        let (to_server, mut messages) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            while let Some(message) = messages.recv().await {
                link.deliver(message);
            }
        });
        (to_server, from_server)
    }
}

/// The worker that runs the workflows which are placed on the server.
pub(crate) struct OwnWorker {
    shutdown: Shutdown,
    task: JoinHandle<()>,
}

impl OwnWorker {
    pub fn start(app: &AppState) -> Self {
        let (to_server, from_server) = app.control.connect_worker();
        let link = Link::Channel { to_server, from_server, api_url: app.url.clone() };
        let shutdown = Shutdown::default();
        let signal = shutdown.clone();
        let offer = Offer { backends: app.options.backends.clone(), ..Offer::default() };
        let supervisor = app.supervisor.clone();
        let task = tokio::spawn(app.supervisor.clone().watch("own worker", async move {
            let work = async { weft_worker::run(Options::for_server(&offer)?, link, signal).await };
            if let Err(error) = work.await {
                tracing::error!("the server's own worker has stopped: {error}");
                supervisor.report_dead("own worker");
            }
        }));
        Self { shutdown, task }
    }

    /// Its jobs go back to the queue, and run again when the server does.
    pub async fn stop(mut self) {
        for (signal, longest_wait) in
            [&self.shutdown.graceful, &self.shutdown.immediate].into_iter().zip(TIMEOUT)
        {
            signal.cancel();
            if tokio::time::timeout(longest_wait, &mut self.task).await.is_ok() {
                return;
            }
        }
    }
}
