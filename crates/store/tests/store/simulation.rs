//! Seeded random runs with lost workers, late and repeated results, edits, cancels and restarts.

use weft_engine::{Offer, Raise, RunKind};
use weft_model::{JobStatus, WorkerId, attempts::EndReason, control::JobVerb, protocol::WorkerProfile};

use crate::{
    plans::ListedPlan,
    world::{LEASE, World},
};

const JOBS: u32 = 25;
const STEPS: usize = 150;
const RUNNER: WorkerId = WorkerId(1_000_000);
const USER: &str = "tester";

/// `WEFT_SEEDS=500` tries more of them.
#[tokio::test]
async fn random_runs_keep_every_invariant_and_end() {
    let seeds = std::env::var("WEFT_SEEDS").map_or(25, |count| count.parse().unwrap());
    for seed in 0..seeds {
        println!("seed {seed}");
        let (mut rng, folder) = (fastrand::Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let mut world = World::new(folder.path(), ListedPlan::random(&mut rng, JOBS)).await;
        world.engine.start_run(world.workflow, RunKind::Initialize, &[], false, USER).unwrap();
        world.step(0).await;
        for _ in 0..STEPS {
            for _ in 0..rng.u8(1..4) {
                disturb(&mut world, &mut rng);
            }
            // A crash loses the batch.
            if rng.u8(..25) == 0 {
                world.restart().await;
            }
            world.step(rng.i64(0..LEASE / 8)).await;
            if seed % 2 == 1 && rng.u8(..5) == 0 {
                world.step(0).await;
                crate::edits::edit(&mut world, &mut rng).await;
            }
        }
        run_to_the_end(&mut world).await;
    }
}

fn disturb(world: &mut World, rng: &mut fastrand::Rng) {
    let workflow = world.workflow;
    if world.workers.is_empty() || (world.workers.len() < 3 && rng.u8(..20) == 0) {
        return world.add_worker();
    }
    if rng.u8(..8) == 0 {
        return act_as_runner(world, rng);
    }
    let position = rng.usize(..world.workers.len());
    let worker_id = world.workers[position].id;
    match rng.u8(..100) {
        0..50 => world.finish(position, EndReason::Exited, 0),
        50..58 => world.finish(position, EndReason::Exited, rng.i32(1..3)),
        58..61 => {
            world.finish(position, rng.choice([EndReason::TimedOut, EndReason::Interrupted]).unwrap(), 152)
        }
        61..66 => {
            if let (Some(id), Some(&attempt)) = (worker_id, world.workers[position].running.keys().last()) {
                world.engine.started(id, attempt, world.now);
            }
        }
        66..70 => rng
            .choice(&world.reports)
            .cloned()
            .into_iter()
            .for_each(|report| _ = world.engine.finished(report)),
        70..73 => {
            world.workers[position].id.take().into_iter().for_each(|id| world.engine.set_connected(id, false))
        }
        73..76 => world.return_backlog(position),
        76..85 => world.connect(position),
        85..87 => drop(world.workers.remove(position)),
        87..95 => {
            use JobVerb::*;
            let verb = rng.choice([Retry, Retry, Cancel, Terminate, Disable, Enable, Fail, Reset]).unwrap();
            let jobs = [(); 3].map(|()| world.any_job(rng));
            world.engine.control_jobs(workflow, verb, &jobs, Raise::default(), USER).unwrap();
        }
        95 => world.engine.cancel(workflow, USER).unwrap(),
        96 => world.engine.set_paused(workflow, rng.bool(), USER).unwrap(),
        97 => drop(world.engine.reset_jobs(workflow, rng.u8(..4) > 0, USER).unwrap()),
        // Refused while jobs are active.
        _ => drop(world.engine.start_run(
            workflow,
            rng.choice([RunKind::Rerun, RunKind::Reinitialize]).unwrap(),
            &[],
            rng.bool(),
            USER,
        )),
    }
}

/// A program on the HTTP API, most of whose requests are refused.
fn act_as_runner(world: &mut World, rng: &mut fastrand::Rng) {
    use JobStatus::*;
    let (workflow, job_id, engine) = (world.workflow, world.any_job(rng), &mut world.engine);
    let run_id = engine.run_state(workflow).unwrap().run_id;
    let _ = match rng.u8(..8) {
        0 | 1 => {
            let profile = WorkerProfile { max_parallel_jobs: Some(2), ..WorkerProfile::default() };
            let claimed =
                engine.claim(workflow, Offer { profile, max_runtime_seconds: None, max_jobs: 2 }).unwrap();
            claimed.first().map_or(Ok(()), |&job| engine.start_claimed(workflow, job, run_id, RUNNER))
        }
        2 => engine.retry_claimed(workflow, job_id, run_id, 9),
        3 => engine.release_claims(workflow, RUNNER),
        4 | 5 => engine.force_status(workflow, job_id, run_id, rng.choice(JobStatus::ALL).unwrap()),
        // A verdict on such a job replaces its result, which the checks would take for a fault.
        _ if engine.why(workflow, job_id).unwrap().status == PendingFailed => Ok(()),
        _ => world.reports.last().cloned().map_or(Ok(()), |mut report| {
            (report.attempt.job_id, report.attempt.run_id) = (job_id, run_id);
            engine
                .complete_claimed(report, rng.choice([Completed, Failed, Terminated]).unwrap(), RUNNER)
                .map(drop)
        }),
    };
}

/// With sound workers and jobs that succeed, whatever came before, a rerun completes every job.
async fn run_to_the_end(world: &mut World) {
    let (workflow, all) = (world.workflow, world.jobs.keys().copied().collect::<Vec<_>>());
    world.engine.control_jobs(workflow, JobVerb::Enable, &all, Raise::default(), USER).unwrap();
    for runner in [WorkerId(0), RUNNER] {
        world.engine.release_claims(workflow, runner).unwrap();
    }
    let mut has_rerun = false;
    for round in 0..500 {
        // Every second one has the two nodes that some jobs need.
        if round == 0 || world.workers.len() < 2 {
            world.add_worker();
            world.add_worker();
        }
        for position in 0..world.workers.len() {
            if world.workers[position].id.is_none() {
                world.connect(position);
            }
            world.finish(position, EndReason::Exited, 0);
        }
        world.step(LEASE / 8).await;
        has_rerun = has_rerun || world.engine.start_run(workflow, RunKind::Rerun, &[], false, USER).is_ok();
        if has_rerun && world.engine.counts(workflow).unwrap().is_complete() {
            return assert_eq!(
                world.engine.counts(workflow).unwrap()[JobStatus::Completed],
                all.len() as u64
            );
        }
    }
    let reasons: Vec<_> = all.iter().map(|&job| world.engine.why(workflow, job).unwrap()).collect();
    panic!("the run does not end: {reasons:?}");
}
