//! Random edits of a workflow while it runs, made in the store and the engine as a command makes them.

use weft_model::{
    JobId, JobStatus,
    records::{Job, Paging, ResourceRequirements, ResultFilter},
};
use weft_store::{JobAddition, Transaction};

use crate::world::World;

/// The engine must be level with the store, and is again afterwards.
pub async fn edit(world: &mut World, rng: &mut fastrand::Rng) {
    let store = world.store.begin().await.unwrap();
    let job = store.job(world.any_job(rng)).await.unwrap();
    match rng.u8(..12) {
        0..3 => change_needs(world, &store, job, rng).await,
        3..6 => relink(world, &store, job, rng).await,
        6 | 7 if !job.status.is_active() && world.jobs.len() > 5 => delete(world, &store, job.id).await,
        8 => add(world, &store, rng).await,
        9 => resize(world, &store, job.resource_requirements_id, rng).await,
        _ => delete_results(world, &store, rng).await,
    }
    store.commit().await.unwrap();
    world.step(0).await;
}

async fn change_needs(world: &mut World, store: &Transaction, job: Job, rng: &mut fastrand::Rng) {
    // A restart books a running job at its new size, which the audit would take for an overcommitted worker.
    let resized = Some(rng.i64(1..=4)).filter(|_| !job.status.is_active());
    let edited = Job {
        priority: rng.u32(..3),
        resource_requirements_id: resized.unwrap_or(job.resource_requirements_id),
        failure_handler_id: rng.bool().then_some(1),
        cancel_on_blocking_job_failure: rng.bool(),
        ..job
    };
    world.engine.edit_job(world.workflow, store.update_job(&edited).await.unwrap()).unwrap();
    world.jobs.get_mut(&edited.id).unwrap().needs_success = edited.cancel_on_blocking_job_failure;
}

async fn relink(world: &mut World, store: &Transaction, job: Job, rng: &mut fastrand::Rng) {
    let mut wanted: Vec<_> = (0..rng.u8(..3)).map(|_| world.any_job(rng)).collect();
    wanted.sort();
    wanted.dedup();
    let cycle = world.engine.cycle_through(world.workflow, job.id, &wanted).unwrap();
    assert_eq!(cycle.is_some(), wanted.iter().any(|&other| world.is_or_waits_for(other, job.id)));
    if let Some(cycle) = cycle {
        let mut steps = cycle[1..].iter().zip(cycle[1..].iter().skip(1).chain([&job.id]));
        return assert!(steps.all(|(one, next)| world.jobs[one].dependencies.contains(next)), "{cycle:?}");
    }
    let (id, job) = (job.id, Job { depends_on_job_ids: wanted.clone(), ..job });
    let old = store.replace_dependencies(&job).await.unwrap();
    world.engine.replace_dependencies(world.workflow, id, &old, &wanted).unwrap();
    world.jobs.get_mut(&id).unwrap().dependencies = wanted;
}

async fn delete(world: &mut World, store: &Transaction, id: JobId) {
    let dependents = world.engine.dependents(world.workflow, id).unwrap();
    store.delete_job(world.workflow, id, &dependents).await.unwrap();
    world.engine.remove_job(world.workflow, id).unwrap();
    world.jobs.remove(&id);
    world.jobs.values_mut().for_each(|job| job.dependencies.retain(|other| *other != id));
    for (&other, expected) in &world.jobs {
        let mut dependencies = expected.dependencies.clone();
        dependencies.sort();
        dependencies.dedup();
        assert_eq!(store.job(other).await.unwrap().depends_on_job_ids, dependencies);
    }
}

async fn add(world: &mut World, store: &Transaction, rng: &mut fastrand::Rng) {
    // So many become a shared set.
    let dependencies: Vec<_> = world.jobs.keys().copied().take(if rng.bool() { 20 } else { 1 }).collect();
    let mut records = [Job {
        depends_on_job_ids: dependencies.clone(),
        resource_requirements_id: 1,
        ..Job::new(world.workflow, format!("added {}", rng.u32(..)), "true".into())
    }];
    let JobAddition { jobs, sets } = store.add_jobs(world.workflow, &mut records).await.unwrap();
    world.engine.add_jobs(world.workflow, jobs, sets).unwrap();
    assert_eq!(world.engine.why(world.workflow, records[0].id).unwrap().status, JobStatus::Uninitialized);
    let needs_success = records[0].cancel_on_blocking_job_failure;
    world.jobs.insert(records[0].id, crate::world::ExpectedJob { dependencies, needs_success });
}

async fn resize(world: &mut World, store: &Transaction, id: i64, rng: &mut fastrand::Rng) {
    let set = ResourceRequirements {
        memory: format!("{}m", rng.u8(1..4)),
        ..store.requirement_set(id).await.unwrap()
    };
    store.update_requirement_set(&set).await.unwrap();
    world.engine.set_requirements(world.workflow, id, store.load_requirements(id).await.unwrap()).unwrap();
}

async fn delete_results(world: &mut World, store: &Transaction, rng: &mut fastrand::Rng) {
    if rng.u8(..4) == 0 {
        store.delete_all_results(world.workflow).await.unwrap();
        return world.engine.forget_results(world.workflow, None).unwrap();
    }
    let filter = serde_json::json!({"workflow_id": world.workflow, "all_runs": true});
    let filter: ResultFilter = serde_json::from_value(filter).unwrap();
    let Some(result) = rng.choice(store.results(&filter, &Paging::default()).await.unwrap().items) else {
        return;
    };
    if store.delete_result(&result).await.unwrap() {
        world.engine.forget_results(world.workflow, Some(result.job_id)).unwrap();
    }
}
