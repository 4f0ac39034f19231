//! Takes workers' samples without waiting, and writes them in the background.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use weft_model::{WorkerId, WorkflowId, protocol::Sample};
use weft_store::{SeriesStore, Store};

use crate::supervisor::Supervisor;

/// Samples that come within this time share a transaction.
const GATHER: Duration = Duration::from_millis(100);
const QUEUED_BATCHES: usize = 16_384;

enum Order {
    Append(WorkerId, Vec<Sample>),
    Flush(oneshot::Sender<()>),
}

#[derive(Clone)]
pub struct SeriesRecorder {
    orders: mpsc::Sender<Order>,
    pub store: SeriesStore,
}

impl SeriesRecorder {
    pub(crate) fn start(store: SeriesStore, jobs: Store, supervisor: &Supervisor) -> Self {
        let (orders, queue) = mpsc::channel(QUEUED_BATCHES);
        tokio::spawn(supervisor.clone().watch("series recorder", write(store.clone(), jobs, queue)));
        Self { orders, store }
    }

    /// Never waits. If the disk cannot keep up, the samples are dropped.
    pub fn append(&self, worker: WorkerId, samples: Vec<Sample>) {
        if self.orders.try_send(Order::Append(worker, samples)).is_err() {
            tracing::warn!("dropped samples of worker {worker}: their database is too far behind");
        }
    }

    /// Waits until everything appended so far is written.
    pub async fn flush(&self) {
        let (done, written) = oneshot::channel();
        if self.orders.send(Order::Flush(done)).await.is_ok() {
            let _ = written.await;
        }
    }

    pub async fn delete_workflow(&self, workflow: WorkflowId) {
        self.flush().await;
        if let Err(error) = self.store.delete_workflow(workflow).await {
            tracing::warn!("cannot delete the time series of workflow {workflow}: {error}");
        }
    }
}

async fn write(store: SeriesStore, jobs: Store, mut queue: mpsc::Receiver<Order>) {
    while let Some(first) = queue.recv().await {
        let deadline = tokio::time::Instant::now() + GATHER;
        let mut samples = Vec::new();
        let mut next = Some(first);
        while let Some(Order::Append(worker, batch)) = next {
            samples.extend(batch.into_iter().map(|sample| (worker, sample)));
            next = tokio::time::timeout_at(deadline, queue.recv()).await.ok().flatten();
        }
        let appending = async {
            jobs.retain_own_samples(&mut samples).await?;
            if samples.is_empty() { Ok(()) } else { store.append(samples).await }
        };
        if let Err(error) = appending.await {
            tracing::warn!("cannot store samples: {error}");
        }
        if let Some(Order::Flush(done)) = next {
            let _ = done.send(());
        }
    }
}
