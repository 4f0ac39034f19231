//! Signals for jobs' steps, gathered so that stopping many jobs costs the controller two calls.

use std::{collections::BTreeMap, time::Duration};

use tokio::sync::{
    mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    oneshot,
};
use weft_slurm::Slurm;

const GATHERING: Duration = Duration::from_millis(20);
/// A controller that is slower than this must not hold up the job's end.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);

struct Request {
    step_name: String,
    signal: &'static str,
    spares_first: bool,
    was_sent: oneshot::Sender<bool>,
}

pub struct Signaller {
    requests: UnboundedSender<Request>,
}

impl Signaller {
    pub fn start(job_id: String) -> Self {
        let (requests, receiver) = unbounded_channel();
        tokio::spawn(keep_signalling(job_id, receiver));
        Self { requests }
    }

    /// Signals the steps of this name, and says whether there were any. `spares_first` leaves out a step
    /// that has started others, because its srun calls would answer a signal by killing them.
    pub async fn signal(&self, step_name: String, signal: &'static str, spares_first: bool) -> bool {
        let (was_sent, answer) = oneshot::channel();
        _ = self.requests.send(Request { step_name, signal, spares_first, was_sent });
        matches!(tokio::time::timeout(TIMEOUT, answer).await, Ok(Ok(true)))
    }
}

async fn keep_signalling(job_id: String, mut requests: UnboundedReceiver<Request>) {
    let slurm = Slurm::default().with_timeout(TIMEOUT);
    while let Some(first) = requests.recv().await {
        tokio::time::sleep(GATHERING).await;
        let mut by_signal: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for request in std::iter::once(first).chain(std::iter::from_fn(|| requests.try_recv().ok())) {
            by_signal.entry(request.signal).or_default().push(request);
        }
        for (signal, batch) in by_signal {
            if let Err(error) = send(&slurm, &job_id, signal, batch).await {
                tracing::warn!("cannot signal steps through Slurm: {error}");
            }
        }
    }
}

async fn send(slurm: &Slurm, job_id: &str, signal: &str, batch: Vec<Request>) -> weft_slurm::Result<()> {
    let running = slurm.running_steps(job_id).await?;
    let mut step_ids = Vec::new();
    for request in &batch {
        let mut ids = running.get(&request.step_name).cloned().unwrap_or_default();
        ids.sort_by(|one, other| (one.len(), one).cmp(&(other.len(), other)));
        let spared = usize::from(request.spares_first && ids.len() > 1);
        step_ids.extend(ids.into_iter().skip(spared));
    }
    slurm.signal_steps(&step_ids, signal).await?;
    for request in batch {
        _ = request.was_sent.send(running.contains_key(&request.step_name));
    }
    Ok(())
}
