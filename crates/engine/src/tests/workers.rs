use weft_model::{
    AllocationId, JobStatus,
    attempts::EndReason,
    protocol::{IdlePolicy, ReleaseReason, StopReason, ToWorker, WorkerProfile},
};

use super::sim::*;

#[test]
fn a_lost_workers_job_runs_elsewhere_and_its_late_result_changes_nothing() {
    // fetch -> train
    let mut plan = Blueprint::default();
    let fetch = plan.add(job());
    let train = plan.add(job().after(&[fetch]));
    let mut sim = plan.start();
    let frozen = sim.hello("frozen", worker(1), &[]);
    let stale = sim.attempt(fetch);

    sim.lose(frozen);
    sim.add_worker(worker(1));
    assert_eq!((sim.starts(), sim.dispatches[&fetch].failures), (vec![fetch, fetch], 0));
    sim.hello("frozen", worker(1), &[stale]);
    assert_eq!(sim.stops(), [ToWorker::Stop { attempts: vec![stale], reason: StopReason::Superseded }]);
    assert!(!sim.report(stale, EndReason::Exited, 0));
    assert_eq!(sim.status(train), JobStatus::Blocked);
}

#[test]
fn a_worker_that_comes_back_first_keeps_its_attempt() {
    let mut plan = Blueprint::default();
    let only = plan.add(job());
    let mut sim = plan.start();
    let away = sim.hello("away", worker(1), &[]);
    sim.lose(away);
    assert_eq!(sim.status(only), JobStatus::Ready);

    sim.hello("away", worker(1), &[sim.attempt(only)]);
    assert_eq!((sim.starts(), sim.stops()), (vec![only], vec![]));
    sim.exit(only, 0);
    assert!(!sim.report(sim.attempt(only), EndReason::Exited, 0), "a repeated result");
}

#[test]
fn an_assignment_that_never_arrived_is_sent_again() {
    let mut plan = Blueprint::default();
    let only = plan.add(job());
    let mut sim = plan.start();
    sim.hello("flaky", worker(1), &[]);
    sim.hello("flaky", worker(1), &[]);
    assert_eq!((sim.starts(), sim.attempt(only).attempt_id), (vec![only, only], 1));
}

#[test]
fn a_job_that_takes_five_workers_down_fails_and_its_neighbour_does_not() {
    let mut plan = Blueprint::default();
    let [culprit, neighbour] = [(); 2].map(|()| plan.add(job()));
    let mut sim = plan.start();
    for losses in 0..5 {
        let doomed = sim.add_worker(worker(2));
        assert_eq!(sim.starts(), if losses < 3 { vec![culprit, neighbour] } else { vec![culprit] });
        sim.lose(doomed);
    }
    assert_eq!([culprit, neighbour].map(|job| sim.status(job)), [JobStatus::Failed, JobStatus::Ready]);
}

#[test]
fn under_slurm_a_silent_worker_keeps_its_jobs_until_its_allocation_ends() {
    let mut plan = Blueprint::default();
    let only = plan.add(job());
    let mut sim = plan.start();
    let allocation = AllocationId(3);
    let silent = sim.add_worker(WorkerProfile {
        allocation_id: Some(allocation),
        slurm_job_id: Some("9".into()),
        ..worker(1)
    });

    sim.lose(silent);
    assert_eq!(sim.status(only), JobStatus::Pending);
    sim.step(|engine| engine.allocation_ended(allocation));
    assert_eq!(sim.status(only), JobStatus::Ready);
}

#[test]
fn a_server_that_slept_blames_no_worker() {
    let mut plan = Blueprint::default();
    let only = plan.add(job());
    let mut sim = plan.start();
    sim.add_worker(worker(1));

    sim.now += 10 * LEASE;
    sim.step(|_| ());
    assert_eq!(sim.status(only), JobStatus::Pending);
}

#[test]
fn workers_without_work_leave_as_their_idle_policy_says() {
    let mut plan = Blueprint::default();
    plan.add(job().needs(64, 1, 0));
    let mut sim = plan.start();
    let [stuck, idle, _] = [IdlePolicy::UntilStuck, IdlePolicy::IdleTimeout, IdlePolicy::Persistent]
        .map(|idle_policy| sim.add_worker(WorkerProfile { idle_policy, ..worker(2) }));

    assert_eq!(sim.releases(), [(stuck, ReleaseReason::Stuck)]);
    sim.advance(89 * SECOND);
    assert_eq!(sim.releases(), []);
    sim.advance(600 * SECOND);
    assert_eq!(sim.releases(), [(idle, ReleaseReason::Idle)]);
}
