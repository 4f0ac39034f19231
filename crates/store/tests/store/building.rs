//! Jobs that come and go after their workflow was created.

use weft_model::{
    JobId, WorkflowId,
    control::{SpawnJob, SpawnRequest},
    records::{Job, Workflow},
    settings::{StdioConfig, StdioMode},
};
use weft_store::{SpawnOutcome, Store, Transaction};

use crate::plans::open;

fn workflow() -> Workflow {
    Workflow { name: "w".into(), user: "tester".into(), ..Workflow::default() }
}

async fn begin(store: &Store, record: &Workflow) -> (WorkflowId, Transaction) {
    (store.create_empty_workflow(record, Default::default()).await.unwrap(), store.begin().await.unwrap())
}

async fn add_job(store: &Transaction, workflow: WorkflowId, name: &str) -> JobId {
    let mut jobs = [Job::new(workflow, name.into(), "true".into())];
    store.add_jobs(workflow, &mut jobs).await.unwrap();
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
    let (workflow, store) = begin(&store, &record).await;
    let parent = add_job(&store, workflow, "parent").await;

    for (name, command) in [("", "true"), ("child", " "), ("child", "echo \0")] {
        let refusal = store.spawn(workflow, parent, spawning(name, command)).await.err().unwrap();
        assert!(refusal.to_string().contains("cannot"), "{refusal}");
    }

    let plan = store.spawn(workflow, parent, spawning("child", "true")).await.unwrap();
    let SpawnOutcome::New(spawned, _) = plan else { panic!("nothing was spawned before") };
    let child = store.job(spawned.spawned_job_ids[0]).await.unwrap();
    assert_eq!((child.stdio, child.depends_on_job_ids), (Some(quiet), vec![parent]));
    assert_eq!(child.env["WEFT_ORCHESTRATOR_LINEAGE_ID"], "parent");
    assert_eq!(store.group_graph(workflow).await.unwrap().edges.len(), 1);
}

#[tokio::test]
async fn a_groups_first_job_is_never_a_deleted_one() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).await;
    let (workflow, store) = begin(&store, &workflow()).await;
    let first = add_job(&store, workflow, "step1").await;
    let second = add_job(&store, workflow, "step2").await;

    store.delete_job(workflow, first, &Default::default()).await.unwrap();
    assert_eq!(store.groups(workflow).await.unwrap()[0].first_job_id, second);

    store.delete_job(workflow, second, &Default::default()).await.unwrap();
    let third = add_job(&store, workflow, "step3").await;
    assert_eq!(store.groups(workflow).await.unwrap()[0].first_job_id, third);
}

#[tokio::test]
async fn a_transaction_alone_sees_its_writes_and_dropping_it_undoes_them() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).await;
    let (workflow, transaction) = begin(&store, &workflow()).await;
    let job = add_job(&transaction, workflow, "step").await;
    assert!(transaction.job(job).await.is_ok() && store.job(job).await.is_err());
    drop(transaction);
    assert!(store.begin().await.unwrap().job(job).await.is_err());
    assert!(store.groups(workflow).await.unwrap().is_empty());
}
