//! What differs for a job in a Slurm allocation: how it is warned, and who else may have ended it.

use std::{ops::ControlFlow, time::Duration};

use weft_model::attempts::{EndReason, LogStream};

use super::Job;
use crate::{
    helper::{Exit, Process},
    logs,
    session::Notice,
    slurm::{Allocation, Launch, StepEnding, true_exit_code},
    stopping::{Stop, Stopper, warning_signal},
};

/// When Slurm ends an allocation, a job may die this long before the worker gets its own signal.
const SIGNAL_SKEW: Duration = Duration::from_secs(3);
/// How often a step that the controller has refused is tried again.
const MOST_REFUSALS: u32 = 4;

impl Job {
    /// A signal to srun would kill its tasks at once, so steps get theirs through Slurm.
    pub(super) async fn warn(&self, process: &Process) {
        let (name, number) = warning_signal(self.workflow.config());
        if let Some(allocation) = &self.worker.allocation {
            let step_name = self.assignment.attempt.step_name();
            if allocation.signaller.signal(step_name, name, self.launch != Launch::Direct).await {
                return;
            }
        }
        process.warn(number);
    }

    /// Gives `stopper` a cause if Slurm ended the job, and kills the steps that the job could not end itself.
    /// Breaks off if the step never started, and should be tried again.
    pub(super) async fn detect_kill_by_slurm(
        &self,
        allocation: &Allocation,
        exit: &mut Exit,
        stopper: &mut Stopper,
        refusals: &mut u32,
    ) -> ControlFlow<()> {
        let log = self.log_path(LogStream::Stderr).filter(|_| self.launch != Launch::Direct);
        let stderr = tokio::task::spawn_blocking(move || log.map(|log| logs::tail(&log)).unwrap_or_default());
        let stderr = stderr.await.unwrap_or_default();
        exit.code = true_exit_code(exit.code, &stderr);
        if stopper.cause.is_none() {
            let cause = match self.step_ending(allocation, exit, &stderr) {
                StepEnding::ControllerAway => return ControlFlow::Break(()),
                StepEnding::Refused(_) if *refusals < MOST_REFUSALS => {
                    *refusals += 1;
                    return ControlFlow::Break(());
                }
                StepEnding::Signalled { is_canceled } => {
                    _ = tokio::time::timeout(SIGNAL_SKEW, stopper.next_measure()).await;
                    match stopper.cause.take() {
                        None if allocation.is_ending().await => self.blame(StepEnding::NoMoreSteps),
                        cause => cause.or_else(|| self.blame_signal(exit, is_canceled)),
                    }
                }
                StepEnding::Refused(_) | StepEnding::NotStarted(_) if allocation.is_ending().await => {
                    self.blame(StepEnding::NoMoreSteps)
                }
                ending => self.blame(ending),
            };
            stopper.cause = cause;
        }
        if stopper.cause.is_some() || exit.code > 128 {
            allocation.signaller.signal(self.assignment.attempt.step_name(), "KILL", false).await;
        }
        ControlFlow::Continue(())
    }

    fn step_ending(&self, allocation: &Allocation, exit: &Exit, stderr: &str) -> StepEnding {
        if self.launch == Launch::Direct {
            let is_signalled = [libc::SIGTERM, libc::SIGKILL].contains(&(exit.code - 128));
            return if is_signalled {
                StepEnding::Signalled { is_canceled: false }
            } else {
                StepEnding::ByItself
            };
        }
        // A step's limit is in whole minutes, rounded down.
        let is_overdue = exit.seconds >= 60.0
            && allocation.seconds_left(self.workflow.config()).is_some_and(|left| left < 60);
        StepEnding::of(exit.code, stderr, is_overdue)
    }

    fn blame(&self, ending: StepEnding) -> Option<Stop> {
        // Under `--no-kill` an allocation outlives a node, where every further step would fail.
        if matches!(ending, StepEnding::NoMoreSteps | StepEnding::NodeFailed) {
            _ = self.worker.notices.send(Notice::NoMoreSteps);
        }
        let (reason, message) = match ending {
            StepEnding::ByItself | StepEnding::ControllerAway | StepEnding::Signalled { .. } => return None,
            StepEnding::OutOfMemory => {
                (EndReason::OutOfMemory, format!("Slurm killed it {}", self.over_limit()))
            }
            StepEnding::OutOfTime => {
                (EndReason::Deadline, "Slurm ended it at its step's time limit".to_owned())
            }
            StepEnding::NodeFailed => (EndReason::WorkerLost, "its node failed".to_owned()),
            StepEnding::Abandoned => {
                (EndReason::WorkerLost, "Slurm aborted its step, whose node did not answer".to_owned())
            }
            StepEnding::Refused(error) | StepEnding::NotStarted(error) => (EndReason::StartFailed, error),
            StepEnding::NoMoreSteps => {
                (EndReason::Interrupted, "the allocation was ending, or could start no more steps".to_owned())
            }
        };
        Some(Stop::kill(reason).saying(message))
    }

    /// For a signal that reached this job but not the worker.
    fn blame_signal(&self, exit: &Exit, is_canceled: bool) -> Option<Stop> {
        if is_canceled && exit.code != 0 {
            return Some(Stop::kill(EndReason::Exited).saying("its step was canceled from outside weft"));
        }
        let is_killed_step = self.launch != Launch::Direct && exit.code == 128 + libc::SIGKILL;
        let message = format!("it was killed, most likely {}", self.over_limit());
        is_killed_step.then(|| Stop::kill(EndReason::OutOfMemory).saying(message))
    }

    fn over_limit(&self) -> String {
        let limit = weft_model::units::human_bytes(self.assignment.resources.memory_bytes);
        match self.assignment.is_sized && self.launch == Launch::Step {
            true => format!("for using more than its {limit} of memory"),
            false => "for using more memory than the allocation has".to_owned(),
        }
    }
}
