//! What `/health` says of background tasks. The server is in the test's process, since no request kills a task.

use serde_json::{Value, json};
use weft_server::{Server, ServerOptions};

use crate::{harness::wait_until, team::http::Http};

#[test]
fn health_fails_and_names_each_task_that_has_died() {
    let (folder, runtime) = (tempfile::tempdir().unwrap(), tokio::runtime::Runtime::new().unwrap());
    let options = ServerOptions::new(folder.path().join("weft.db"));
    let options = ServerOptions { is_private: true, no_worker: true, ..options };
    let server = runtime.block_on(Server::start(options)).unwrap();
    let (app, stranger) = (server.state(), Http::new(server.url()));
    let entered = runtime.enter();
    app.spawn_watched("finishes", async {});
    assert_eq!(stranger.at("").get("/health").ok()["status"], "ok");

    app.spawn_watched("panics", async { panic!("on purpose") });
    app.keep_running("returns", async {});
    let dead = || serde_json::from_str::<Value>(&stranger.get("/health").body).unwrap();
    wait_until("both are named", || dead()["error"]["dead_tasks"] == json!(["panics", "returns"]));
    for path in ["/health", "/portal/health"] {
        assert!(stranger.at("").get(path).has(503).body.contains("panics, returns"));
    }
    drop(entered);
    runtime.block_on(server.shutdown());
}
