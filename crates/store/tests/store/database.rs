use sqlx::{Connection, SqliteConnection};
use weft_engine::Engine;
use weft_model::{WorkerId, slurm::Submitter};
use weft_store::{JournalMode, Store, StoreError, slurm::DispatcherRecord};

use crate::plans::{ListedPlan, open};

fn plan(job_count: u32) -> ListedPlan {
    ListedPlan::random(&mut fastrand::Rng::with_seed(1), job_count)
}

#[tokio::test]
async fn a_database_from_a_newer_release_is_refused_and_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("weft.db");
    open(folder.path()).await.close().await;
    let mut connection = SqliteConnection::connect(&path.to_string_lossy()).await.unwrap();
    let from_the_future = "INSERT INTO _sqlx_migrations VALUES (9999, 'later', 0, 1, x'00', 0)";
    sqlx::query(from_the_future).execute(&mut connection).await.unwrap();
    connection.close().await.unwrap();

    let before = std::fs::read(&path).unwrap();
    assert!(matches!(Store::open(&path, JournalMode::Local).await, Err(StoreError::TooNew(_))));
    assert!(std::fs::read(&path).unwrap() == before);
}

/// The store checkpoints on one connection while another writes, which could damage a database up to 3.51.2.
#[tokio::test]
async fn the_bundled_sqlite_may_checkpoint_beside_a_writer() {
    let mut connection = SqliteConnection::connect(":memory:").await.unwrap();
    let version: String =
        sqlx::query_scalar("SELECT sqlite_version()").fetch_one(&mut connection).await.unwrap();
    let numbers: Vec<u32> = version.split('.').map(|number| number.parse().unwrap()).collect();
    assert!(numbers[..] >= [3, 51, 3][..], "SQLite is {version}; update libsqlite3-sys");
}

#[tokio::test]
async fn the_network_mode_maps_no_shared_file() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder.path().join("weft.db"), JournalMode::Network).await.unwrap();
    let workflow = plan(10).create(&store).await;

    assert!(store.load_workflow(workflow, 0).await.is_ok());
    assert!(folder.path().join("weft.db-wal").exists() && !folder.path().join("weft.db-shm").exists());
}

#[tokio::test]
async fn a_deleted_workflow_is_hidden_at_once_and_its_ids_are_never_used_again() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).await;
    let first = plan(5000).create(&store).await;
    let mut engine = Engine::new(0, 1000, WorkerId(0));
    engine.delete(first);
    store.store_changes(0, &engine.conclude().changes, Vec::new()).await.unwrap();
    assert!(matches!(store.load_workflow(first, 0).await, Err(StoreError::NotFound { .. })));
    assert_eq!(store.hidden_workflows().await.unwrap(), [first]);

    store.purge(first).await.unwrap();
    let second = plan(2).create(&store).await;
    let mut connection =
        SqliteConnection::connect(&folder.path().join("weft.db").to_string_lossy()).await.unwrap();
    let jobs: Vec<(i64, i64)> =
        sqlx::query_as("SELECT workflow_id, id FROM jobs").fetch_all(&mut connection).await.unwrap();
    assert_eq!((second.0, jobs), (2, vec![(2, 5001), (2, 5002)]));
}

#[tokio::test]
async fn a_copy_to_give_away_lacks_the_environment_of_a_submission() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).await;
    let workflow = plan(1).create(&store).await;
    let environment = Some([("API_KEY".to_owned(), "secret".to_owned())].into());
    let submitter = Submitter { environment, ..Submitter::default() };
    let record = DispatcherRecord { submitter, run_id: Some(1), ..DispatcherRecord::default() };
    store.save_dispatcher(workflow, &record).await.unwrap();

    assert_eq!(store.dispatcher(workflow).await.unwrap().unwrap().submitter.environment, None);
    store.keep_only(&[workflow], false).await.unwrap();
    assert_eq!(store.dispatcher(workflow).await.unwrap(), Some(DispatcherRecord::default()));
}
