//! Jobs that come and go after their workflow was created.

use weft_engine::Change;
use weft_model::{
    GroupId, JobId, JobStatus, WorkflowId,
    control::{SpawnJob, SpawnRequest},
    records::{Job, Workflow},
    settings::{StdioConfig, StdioMode},
};
use weft_store::{Amendment, SpawnPlan, Store};

use crate::plans::open;

fn workflow() -> Workflow {
    Workflow { name: "w".into(), user: "tester".into(), ..Workflow::default() }
}

async fn add_job(store: &Store, workflow: WorkflowId, name: &str) -> JobId {
    let mut jobs = [Job::new(workflow, name.into(), "true".into())];
    let records = store.plan_jobs(workflow, &mut jobs).await.unwrap().records;
    store.commit(0, vec![Amendment::AddJobs(records)], Vec::new(), Vec::new()).await.unwrap();
    jobs[0].id
}

fn spawning(name: &str, command: &str) -> SpawnRequest {
    let job = SpawnJob { name: name.into(), command: command.into(), ..SpawnJob::default() };
    SpawnRequest { jobs: vec![job], ..SpawnRequest::default() }
}

#[tokio::test]
async fn a_spawned_job_is_checked_and_filled_in_like_any_other() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).await;
    let quiet = StdioConfig { mode: StdioMode::None, delete_on_success: false };
    let mut record = workflow();
    record.settings.execution_config.job_stdio_overrides.insert("child".into(), quiet);
    let workflow = store.create_empty_workflow(&record, Default::default()).await.unwrap();
    let parent = add_job(&store, workflow, "parent").await;

    for (name, command) in [("", "true"), ("child", " "), ("child", "echo \0")] {
        let refusal = store.plan_spawn(workflow, parent, spawning(name, command)).await.err().unwrap();
        assert!(refusal.to_string().contains("cannot"), "{refusal}");
    }

    let plan = store.plan_spawn(workflow, parent, spawning("child", "true")).await.unwrap();
    let SpawnPlan::New(spawned, records) = plan else { panic!("nothing was spawned before") };
    store.commit(0, vec![Amendment::Spawn(records)], Vec::new(), Vec::new()).await.unwrap();
    let child = store.job(spawned.spawned_job_ids[0]).await.unwrap();
    assert_eq!((child.stdio, child.depends_on_job_ids), (Some(quiet), vec![parent]));
    assert_eq!(child.env["WEFT_ORCHESTRATOR_LINEAGE_ID"], "parent");
    assert_eq!(store.group_graph(workflow).await.unwrap().edges.len(), 1);
}

#[tokio::test]
async fn a_groups_first_job_is_never_a_deleted_one() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).await;
    let workflow = store.create_empty_workflow(&workflow(), Default::default()).await.unwrap();
    let first = add_job(&store, workflow, "step1").await;
    let second = add_job(&store, workflow, "step2").await;
    // Without an engine, the counts are the test's to keep.
    let count = Change::Count {
        workflow_id: workflow,
        group_id: GroupId(0),
        status: JobStatus::Uninitialized,
        jobs: 2,
    };
    store.commit(0, Vec::new(), vec![count], Vec::new()).await.unwrap();

    store.delete_jobs(workflow, Some(first)).await.unwrap();
    assert_eq!(store.groups(workflow).await.unwrap()[0].first_job_id, second);

    store.delete_jobs(workflow, Some(second)).await.unwrap();
    let third = add_job(&store, workflow, "step3").await;
    assert_eq!(store.groups(workflow).await.unwrap()[0].first_job_id, third);
}
