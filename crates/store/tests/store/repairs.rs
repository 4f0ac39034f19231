//! The migration that counts the uses of files and repairs dangling result ids, on the released schema.

use sqlx::{ConnectOptions, Connection, sqlite::SqliteConnectOptions};

use crate::plans::open;

/// Job 1 has lost its result. Job 2 reads file 1, and job 3 reads the set of both files.
const RELEASED_ROWS: &str = "
    INSERT INTO workflows (id, is_visible, name, user, created_at, settings) VALUES (1, 1, 'w', 'ada', 0, '{}');
    INSERT INTO job_groups VALUES (1, 0, 'j#', '[]', 1, 3);
    INSERT INTO group_counts VALUES (1, 0, 5, 3, 900);
    INSERT INTO id_sets VALUES (1, 1, 'files', '[[1,2]]');
    INSERT INTO files (id, workflow_id, is_input, is_output, name, path)
    VALUES (1, 1, 1, 1, 'a', 'a'), (2, 1, 1, 0, 'b', 'b'), (3, 1, 0, 0, 'c', 'c');
    INSERT INTO results (id, workflow_id, job_id, run_id, attempt_id, worker_id, status, reason, return_code, started_at, finished_at)
    VALUES (8, 1, 2, 1, 1, 1, 5, 'exited', 0, 100, 300);
    INSERT INTO jobs (id, workflow_id, group_id, status, result_id, requirements_id, input_files, output_files, name, command)
    VALUES (1, 1, 0, 5, 7, 1, NULL, '[1]', 'j1', 'true'), (2, 1, 0, 5, 8, 1, '[1]', NULL, 'j2', 'true'),
           (3, 1, 0, 5, NULL, 1, '[-1]', NULL, 'j3', 'true')";

#[tokio::test]
async fn a_released_database_gets_its_file_counts_and_loses_its_dangling_result_ids() {
    let folder = tempfile::tempdir().unwrap();
    let options = SqliteConnectOptions::new().filename(folder.path().join("weft.db")).create_if_missing(true);
    let mut database = options.connect().await.unwrap();
    sqlx::migrate!("../../migrations").run_to(7, &mut database).await.unwrap();
    sqlx::raw_sql(RELEASED_ROWS).execute(&mut database).await.unwrap();
    let reset = "UPDATE jobs SET status = 0, result_id = NULL WHERE id = 1";
    assert!(sqlx::query(reset).execute(&mut database).await.is_err(), "the fault is there to begin with");
    database.close().await.unwrap();

    open(folder.path()).await.close().await;
    let mut database = options.connect().await.unwrap();
    let mut list = async |sql: &'static str| {
        sqlx::query_scalar::<_, String>(sql).fetch_one(&mut database).await.unwrap()
    };
    assert_eq!(list("SELECT json_group_array(result_id) FROM jobs").await, "[null,8,null]");
    assert_eq!(list("SELECT json_group_array(id) FROM results").await, "[8]");
    assert_eq!(list("SELECT json_group_array(exec_ms) FROM group_counts").await, "[200]");
    let files =
        "SELECT json_group_array(json_array(reader_count, writer_count, is_input, is_output)) FROM files";
    assert_eq!(list(files).await, "[[2,1,1,1],[1,0,1,0],[0,0,0,0]]");
    sqlx::query(reset).execute(&mut database).await.unwrap();
}
