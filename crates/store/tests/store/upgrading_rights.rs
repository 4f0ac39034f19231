//! The owners and grants that the workflows of release 0.1.0 get.

use sqlx::{ConnectOptions, Connection, sqlite::SqliteConnectOptions};
use weft_model::WorkflowId;
use weft_store::{Granter, Store, UserRef};

use crate::plans::open;

const ON_SERVER: &str = r#"'{"folders": {"work_dir": "/w", "output_dir": "/o"}, "on_server": true}'"#;

/// A database of the released schema with these rows, as a server under the account `weft` finds it.
async fn upgraded(folder: &std::path::Path, workflows: &[(&str, &str)], more: &str) -> Store {
    let options = SqliteConnectOptions::new().filename(folder.join("weft.db")).create_if_missing(true);
    let mut connection = options.connect().await.unwrap();
    sqlx::migrate!("../../migrations").run_to(7, &mut connection).await.unwrap();
    let insert = |(user, placement): &(&str, &str)| {
        format!(
            "INSERT INTO workflows (is_visible, name, user, created_at, settings, placement)
             VALUES (1, 'w', '{user}', 100, '{{}}', {placement});"
        )
    };
    let sql = workflows.iter().map(insert).collect::<String>() + more;
    sqlx::raw_sql(sqlx::AssertSqlSafe(sql)).execute(&mut connection).await.unwrap();
    connection.close().await.unwrap();
    let store = open(folder).await;
    store.upgrade_rights("weft").await.unwrap();
    store
}

async fn rights(store: &Store, workflow: i64) -> (Option<i64>, Option<Granter>) {
    let id = WorkflowId(workflow);
    (store.standing(None, id).await.unwrap().owner_id, store.granter(id).await.unwrap())
}

#[tokio::test]
async fn without_users_every_workflow_is_granted() {
    let folder = tempfile::tempdir().unwrap();
    let store = upgraded(folder.path(), &[("weft", "NULL"), ("any label", ON_SERVER)], "").await;
    for workflow in [1, 2] {
        assert_eq!(rights(&store, workflow).await, (None, Some(Granter(None))));
    }
}

#[tokio::test]
async fn workflows_keep_what_was_granted_and_lose_what_came_by_a_name() {
    let folder = tempfile::tempdir().unwrap();
    // The user 5 is deleted. The workflows are from the time 100.
    let rows = r#"
        INSERT INTO users (id, name, source, may_use_server, created_at) VALUES
            (1, 'ada', 'local', 0, 0), (2, 'boss', 'local', 1, 0), (3, 'weft', 'local', 0, 200),
            (4, 'late', 'proxy', 0, 200), (6, 'again', 'local', 0, 200);
        INSERT INTO events (workflow_id, timestamp, data) VALUES
            (3, 300, '{"category": "user_action", "action": "update_workflow", "user": "ada"}'),
            (7, 300, '{"category": "user_action", "action": "update_workflow", "user": "boss"}'),
            (8, 300, '{"category": "user_action", "action": "run_on_server", "user": "boss"}'),
            (9, 300, '{"category": "user_action", "action": "run_on_server", "user": "gone"}');
        INSERT INTO dispatchers VALUES (10, '{"run_id": 0, "delegate": null}'), (11, '{"run_id": 0, "delegate": "ada"}');"#;
    let (by_boss, by_starter) = (Some(Granter(Some(2))), Some(Granter(None)));
    let cases = [
        ("a member's", ("ada", "NULL"), (Some(1), None)),
        ("made by someone with the right", ("boss", "NULL"), (Some(2), by_boss)),
        ("handed to someone with the right", ("boss", "NULL"), (Some(2), None)),
        ("the server's, before a user took its name", ("weft", "NULL"), (None, by_starter)),
        ("made for someone before their first sign-in", ("late", "NULL"), (Some(4), None)),
        ("a deleted user's", ("again", "NULL"), (None, None)),
        ("handed to a newer user", ("again", "NULL"), (Some(6), None)),
        ("run on the server", ("ada", ON_SERVER), (Some(1), by_boss)),
        ("run on the server by a deleted user", ("ada", ON_SERVER), (Some(1), Some(Granter(Some(0))))),
        ("submitted under the server's account", ("ada", "NULL"), (Some(1), by_starter)),
        ("submitted under her own", ("ada", "NULL"), (Some(1), None)),
    ];
    let store = upgraded(folder.path(), &cases.map(|case| case.1), rows).await;
    for (workflow, (what, _, expected)) in (1..).zip(cases) {
        assert_eq!(rights(&store, workflow).await, expected, "{what}");
    }
    let delegate = store.dispatcher(WorkflowId(11)).await.unwrap().unwrap().delegate;
    assert_eq!(delegate, Some(UserRef { id: 1, name: "ada".to_owned() }));

    store.withdraw_server_account(WorkflowId(2), Granter(Some(2))).await.unwrap();
    store.upgrade_rights("weft").await.unwrap();
    assert_eq!(rights(&store, 2).await, (Some(2), None));
}
