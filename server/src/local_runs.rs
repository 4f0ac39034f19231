//! A `weft run` on the host of an on-demand server. The server can see that its process has ended, and so frees
//! its jobs at once, where another worker's have to wait for a timeout.

use std::time::Duration;

use weft_model::protocol::{FromWorker, IdlePolicy, WorkerProfile};

use crate::{AppState, lease::is_running};

/// A process closes its sockets a moment before it is gone.
const EXIT_TIME: Duration = Duration::from_secs(2);
const EXIT_CHECKS: u32 = 100;

impl AppState {
    fn is_local_run(&self, profile: &WorkerProfile) -> bool {
        self.options.is_temporary()
            && profile.hostname == self.hostname
            && profile.idle_policy != IdlePolicy::IdleTimeout
    }

    /// The process id of a worker that says hello, if it is such a run.
    pub(crate) fn local_run_of(&self, hello: &FromWorker) -> Option<u32> {
        let FromWorker::Hello(hello) = hello else { return None };
        Some(hello.profile.pid).filter(|&pid| self.is_local_run(&hello.profile) && is_running(pid))
    }

    pub(crate) fn is_ended_run(&self, profile: &WorkerProfile) -> bool {
        self.is_local_run(profile) && profile.pid != 0 && !is_running(profile.pid)
    }
}

/// What a run whose connection has closed would have said, had it not been killed.
pub(crate) async fn farewell_if_ended(pid: Option<u32>) -> Option<FromWorker> {
    for _ in 0..EXIT_CHECKS {
        if !is_running(pid?) {
            return Some(FromWorker::Goodbye { usage: Default::default(), sample_count: 0 });
        }
        tokio::time::sleep(EXIT_TIME / EXIT_CHECKS).await;
    }
    None
}
