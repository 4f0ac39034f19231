//! Edits of a workflow that runs, and a clock that is set.

use weft_model::{
    GroupId, JobId, JobStatus,
    actions::{ActionWork, Trigger},
    failure_rules::FailureRule,
    resources::Resources,
};

use super::sim::*;
use crate::{JobState, Needs, Requirements, StoredJob};

#[test]
fn a_queued_job_moves_up_with_its_priority() {
    let mut blueprint = Blueprint::default();
    let [running, next, last] = [(); 3].map(|()| blueprint.add(job()));
    let mut sim = blueprint.start();
    sim.add_worker(worker(1));
    assert_eq!(sim.starts(), [running]);

    let needs = Needs { failure_handler_id: Some(0), ..Needs::default() };
    let urgent = StoredJob {
        id: last,
        group_id: GroupId(0),
        needs,
        priority: 9,
        cancel_on_failure: true,
        state: JobState::NEW,
    };
    sim.step(|engine| engine.edit_job(WORKFLOW, urgent)).unwrap();
    sim.exit(running, 0);
    assert_eq!((sim.starts(), sim.status(next)), (vec![last], JobStatus::Ready));
}

#[test]
fn a_new_memory_replaces_what_a_retry_raised_it_to() {
    let rule = FailureRule { match_all_exit_codes: true, memory_multiplier: 100.0, ..FailureRule::default() };
    let mut blueprint = Blueprint::default();
    let hog = blueprint.add(job().needs(1, 1, 0).rule(rule));
    let mut sim = blueprint.start();
    sim.add_worker(worker(1));
    assert_eq!(sim.starts(), [hog]);
    sim.exit(hog, 137);
    assert_eq!(sim.starts(), [] as [JobId; 0], "100 GiB do not fit");

    let resources = Resources { memory_bytes: 2 * GIB, ..job().resources };
    sim.step(|engine| engine.set_requirements(WORKFLOW, 0, Requirements { resources, is_sized: true }))
        .unwrap();
    assert_eq!((sim.starts(), sim.dispatches[&hog].resources.memory_bytes), (vec![hog], 2 * GIB));
}

#[test]
fn a_deleted_job_frees_its_dependent_and_takes_its_own_action_along() {
    // wide -> after
    let mut blueprint = Blueprint::default();
    let wide = blueprint.add(job().needs(99, 1, 0));
    let after = blueprint.add(job().after(&[wide]));
    blueprint.action(
        Trigger::OnJobsComplete,
        &[wide],
        ActionWork::RunCommands { commands: vec!["true".into()] },
    );
    let mut sim = blueprint.start();
    sim.add_worker(worker(1));

    sim.step(|engine| engine.remove_job(WORKFLOW, wide)).unwrap();
    assert_eq!((sim.starts(), sim.action_starts()), (vec![after], Vec::new()));
    assert!(sim.step(|engine| engine.remove_job(WORKFLOW, after)).is_err(), "it is on a worker");
    sim.exit(after, 0);
    assert_eq!(sim.step(|engine| engine.reset_jobs(WORKFLOW, false, "tester")), Ok(1));
}

#[test]
fn a_retry_and_a_lease_keep_their_lengths_when_the_clock_is_set() {
    for step in [-3600 * SECOND, 3600 * SECOND] {
        let rule = FailureRule { match_all_exit_codes: true, delay_seconds: 10.0, ..FailureRule::default() };
        let mut blueprint = Blueprint::default();
        let [flaky, steady] = [blueprint.add(job().rule(rule)), blueprint.add(job())];
        let mut sim = blueprint.start();
        sim.add_worker(worker(2));
        assert_eq!(sim.starts().len(), 2);
        sim.exit(flaky, 1);
        sim.beating.clear();

        sim.engine.shift_time(step);
        sim.now += step;
        sim.advance(9 * SECOND);
        assert_eq!((sim.starts(), sim.status(steady)), (Vec::new(), JobStatus::Pending));
        sim.advance(SECOND);
        assert_eq!(sim.starts(), [flaky]);
        sim.advance(LEASE);
        assert_eq!(sim.status(steady), JobStatus::Ready, "the silent worker is given up");
    }
}
