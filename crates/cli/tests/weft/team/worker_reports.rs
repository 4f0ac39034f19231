//! What workers, runners and journals say is held to what they were given, and to possible figures.

use std::{net::TcpStream, time::Duration};

use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{self, Message, WebSocket, client::IntoClientRequest};

use super::{Member, Team, http::Http};
use crate::{harness::wait_until, slurm::with};

const NOON: i64 = 1_769_860_800_000;

/// Speaks the workers' protocol, and says whatever the test likes.
struct Worker(WebSocket<TcpStream>);

impl Worker {
    fn connect(team: &Team, workflow: i64, session: &str, changes: Value) -> Self {
        let url = team.server.url.replace("http", "ws") + "/api/v1/workers/connect";
        let mut request = url.into_client_request().unwrap();
        request
            .headers_mut()
            .insert("authorization", format!("Bearer {}", team.server.token).parse().unwrap());
        let stream = team.admin.connect();
        stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        let mut worker = Self(tungstenite::client(request, stream).unwrap().0);
        let profile = json!({
            "hostname": "n", "workflow_id": workflow, "patience": "persistent", "max_parallel_jobs": 1,
            "folders": {"work_dir": "/nowhere", "output_dir": "/nowhere"},
            "nodes": [{"name": "n", "num_cpus": 1, "num_gpus": 0, "memory_bytes": u64::MAX}],
        });
        let profile = with(profile, changes);
        worker.send(json!({"hello": {
            "version": 1, "session": session, "profile": profile, "holding": [], "running_actions": [],
        }}));
        worker
    }

    fn send(&mut self, message: Value) {
        self.0.send(Message::text(message.to_string())).unwrap();
    }

    fn wait_for(&mut self, kind: &str) -> Value {
        loop {
            let message: Value = serde_json::from_str(self.0.read().unwrap().to_text().unwrap()).unwrap();
            if let Some(content) = message.get(kind) {
                return content.clone();
            }
            assert!(message.get("refused").is_none(), "{message}");
        }
    }

    fn next_attempt(&mut self) -> Value {
        self.wait_for("assign")[0]["attempt"].clone()
    }

    /// Returns once the server has dealt with it, and with everything that was sent before.
    fn report(&mut self, attempt: &Value, changes: Value) {
        self.send(json!({"finished": [report(attempt, changes)]}));
        self.wait_for("recorded");
    }
}

fn report(attempt: &Value, changes: Value) -> Value {
    let plain = json!({
        "attempt": attempt, "reason": "exited", "return_code": 0, "started_at": NOON - 5, "finished_at": NOON,
    });
    with(plain, changes)
}

fn start(member: &Member, spec: Value) -> i64 {
    let id = member.sandbox.create(&spec.to_string());
    member.http.post(&format!("/workflows/{id}/initialize"), json!({"force": true})).ok();
    id
}

fn sweep(jobs: u32) -> Value {
    json!({"name": "sweep", "jobs": [{"name": "j{i}", "command": "true", "parameters": {"i": format!("1:{jobs}")}}]})
}

fn writer() -> Value {
    json!({
        "name": "writer", "enable_ro_crate": true,
        "files": [{"name": "in", "path": "in.txt"}, {"name": "out", "path": "out.txt"}],
        "jobs": [{"name": "copy", "command": "cp ${files.input.in} ${files.output.out}"}],
    })
}

fn every_view_opens(http: &Http, id: i64) {
    http.get("/workflow_summaries").ok();
    for view in [
        "status",
        "summary",
        "timeline",
        "critical_path",
        "job_series",
        "node_series",
        "slurm_usage",
        "usage",
    ] {
        http.get(&format!("/workflows/{id}/{view}")).ok();
    }
    for list in ["results", "compute_nodes", "job_rows", "slurm_stats", "scheduled_compute_nodes"] {
        http.get(&format!("/{list}?workflow_id={id}")).ok();
    }
}

#[test]
fn a_report_or_a_journal_touches_only_the_files_that_its_job_writes() {
    let team = Team::start("");
    let (ada, bob) = (team.member("ada"), team.member("bob"));
    let ids = [start(&bob, writer()), start(&ada, writer()), start(&ada, writer())];
    let files = |id: i64| team.admin.get(&format!("/files?workflow_id={id}"));
    let all: Vec<_> = ids.iter().flat_map(|&id| files(id).column("id")).collect();
    let claims = json!({
        "outputs": Vec::from_iter(all.iter().map(|id| json!([id, 12345.0]))),
        "digests": Vec::from_iter(all.iter().map(|id| json!([id, {"bytes": 7, "sha256": "no digest"}]))),
    });
    let mut worker = Worker::connect(&team, ids[1], "direct", json!({}));
    let attempt = worker.next_attempt();
    worker.report(&attempt, claims.clone());
    let mut journaling = Worker::connect(&team, ids[2], "journaling", json!({}));
    let journal = json!({"reports": [report(&journaling.next_attempt(), claims)]});
    assert_eq!(ada.http.post(&format!("/workflows/{}/reconcile", ids[2]), journal).ok()["accepted"], 1);

    assert_eq!(files(ids[0]).column("st_mtime"), [Value::Null, Value::Null]);
    for id in &ids[1..] {
        assert_eq!(files(*id).column("st_mtime"), [Value::Null, json!(12345.0)]);
        let entities = team.admin.get(&format!("/workflows/{id}/ro_crate_entities")).has(200).body;
        assert_eq!(entities.matches("contentSize").count(), 1, "{entities}");
        assert!(!entities.contains("no digest"));
    }
}

#[test]
fn a_worker_speaks_only_for_its_own_attempts_nodes_and_logs() {
    let team = Team::start("");
    let ada = team.member("ada");
    let (id, elsewhere) = (start(&ada, sweep(2)), start(&ada, sweep(1)));
    let mut honest = Worker::connect(&team, id, "honest", json!({}));
    let (honest_id, held) = (honest.wait_for("welcome")["worker_id"].clone(), honest.next_attempt());
    let mut meddler = Worker::connect(&team, id, "meddler", json!({}));
    let own = meddler.next_attempt();
    let sample = |subject: Value, memory: u64| json!({"subject": subject, "at": NOON, "cpu_percent": 1.0, "memory_bytes": memory, "num_processes": 1});
    let foreign = with(own.clone(), json!({"job_id": ada.sandbox.job_id(elsewhere, "j1")}));
    meddler.send(json!({"samples": [
        sample(json!({"job": own}), 1), sample(json!({"job": own}), u64::MAX),
        sample(json!({"job": held}), 1), sample(json!({"job": foreign}), 1),
        sample(json!({"node": {"workflow_id": id, "name": "n"}}), 1),
        sample(json!({"node": {"workflow_id": id, "name": "another"}}), 1),
    ]}));
    meddler.report(&held, json!({"return_code": 3}));
    assert_eq!(ada.http.get(&format!("/jobs/{}", held["job_id"])).ok()["status"], "pending");
    let series = |kind: &str| ada.http.get(&format!("/workflows/{id}/{kind}_series")).ok();
    let (of_jobs, of_nodes) = (series("job"), series("node"));
    assert_eq!(of_jobs.as_array().unwrap().len(), 1, "{of_jobs}");
    assert_eq!((&of_jobs[0]["job_id"], of_jobs[0]["points"].as_array().unwrap().len()), (&own["job_id"], 1));
    assert_eq!((of_nodes.as_array().unwrap().len(), &of_nodes[0]["label"]), (1, &json!("n")));

    let route = format!("/jobs/{}/log?length=0", held["job_id"]);
    let log = std::thread::scope(|scope| {
        let reading = scope.spawn(|| ada.http.get(&route).ok());
        let request_id = honest.wait_for("read_log")["request_id"].clone();
        let answer = |chunk: Value| json!({"log": {"request_id": request_id, "chunk": chunk}});
        meddler.send(answer(json!({"Ok": {"size": 666, "base64": ""}})));
        meddler.report(&own, json!({}));
        honest.send(answer(json!({"Err": "there is no such file"})));
        reading.join().unwrap()
    });
    assert_eq!(log["unavailable"], "The job has written nothing yet.", "{log}");

    let mut namesake = Worker::connect(&team, elsewhere, "honest", json!({}));
    assert_ne!(namesake.wait_for("welcome")["worker_id"], honest_id);
    honest.report(&held, json!({}));
    assert_eq!(ada.http.get(&format!("/jobs/{}", held["job_id"])).ok()["status"], "completed");
}

#[test]
fn a_hello_with_a_foreign_allocation_or_an_impossible_profile_is_refused() {
    let team = Team::start("");
    let ada = team.member("ada");
    let (id, other) = (start(&ada, sweep(1)), start(&ada, sweep(1)));
    let record = json!({
        "workflow_id": other, "scheduler_id": 7, "scheduler_config_id": 0, "scheduler_type": "slurm", "status": "complete",
    });
    let allocation = ada.http.post("/scheduled_compute_nodes", record).ok()["id"].clone();
    for (changes, reason) in [
        (json!({"allocation_id": allocation}), "has no allocation"),
        (json!({"hostname": "n".repeat(256)}), "host name"),
        (json!({"labels": vec!["gpu"; 1025]}), "1025 labels"),
        (json!({"folders": {"work_dir": "/work", "output_dir": "logs"}}), "absolute paths"),
    ] {
        let refusal = Worker::connect(&team, id, "refused", changes).wait_for("refused");
        assert!(refusal["reason"].as_str().unwrap().contains(reason), "{refusal}");
    }
    assert!(ada.http.get(&format!("/compute_nodes?workflow_id={id}")).column("id").is_empty());
}

#[test]
fn a_workers_result_is_kept_without_its_impossible_figures() {
    let team = Team::start("");
    let ada = team.member("ada");
    let id = start(&ada, sweep(4));
    let mut worker = Worker::connect(&team, id, "absurd", json!({"deadline": i64::MAX}));
    for changes in [
        json!({"started_at": 0, "finished_at": 1_i64 << 62}),
        json!({"started_at": i64::MIN, "finished_at": i64::MAX}),
        json!({"usage": {"peak_memory_bytes": u64::MAX, "avg_cpu_percent": 1e308, "avg_memory_bytes": 9}}),
        json!({"cpu_seconds": -1.0}),
    ] {
        let attempt = worker.next_attempt();
        worker.send(json!({"started": [[attempt, i64::MIN]]}));
        worker.send(json!({"finished": [report(&attempt, changes)]}));
    }
    worker.wait_for("release");
    worker.send(json!({"goodbye": {"usage": {"peak_memory_bytes": u64::MAX}, "sample_count": u64::MAX}}));
    wait_until("it has left", || {
        ada.http.get(&format!("/workflows/{id}/summary")).ok()["active_workers"] == 0
    });

    every_view_opens(&team.admin, id);
    let results = |field| ada.http.get(&format!("/results?workflow_id={id}")).column(field);
    assert_eq!(results("status"), vec![json!("completed"); 4]);
    assert!(results("message").iter().all(|message| message.as_str().unwrap().contains("impossible")));
    assert_eq!(results("peak_memory_bytes"), vec![Value::Null; 4]);
    assert_eq!(results("avg_memory_bytes")[2], 9);
    assert_eq!(
        ada.http.get(&format!("/workflows/{id}/status")).ok()["total_exec_time_minutes"],
        10.0 / 60_000.0
    );
}

#[test]
fn so_is_that_of_a_runner_or_an_import() {
    let team = Team::start("");
    let ada = team.member("ada");
    let id = start(&ada, sweep(1));
    let node = json!({
        "workflow_id": id, "hostname": "n", "pid": 1, "compute_node_type": "slurm", "start_time": "0001-01-01T00:00:00Z",
        "num_cpus": 1, "num_gpus": 0, "num_nodes": 1, "memory_gb": 1e300, "is_active": false,
        "duration_seconds": 1e300, "scheduler": {"slurm_job_id": 5},
    });
    let node = ada.http.post("/compute_nodes", node).ok();
    assert_eq!((&node["started_at_ms"], &node["duration_seconds"]), (&json!(0), &Value::Null));
    let job = ada.sandbox.job_id(id, "j1");
    let attempt = json!({"workflow_id": id, "job_id": job, "run_id": 1, "attempt_id": 1});
    let figures = json!({
        "compute_node_id": node["id"], "status": "completed", "return_code": 0, "exec_time_minutes": 1e14,
        "completion_time": "2026-01-31T12:00:00Z",
    });
    let result = with(attempt.clone(), figures);
    ada.http.post(&format!("/jobs/{job}/complete_job/completed/1"), result.clone()).ok();
    assert!(ada.http.post("/results", result).has(422).body.contains("exec_time_minutes"));
    let stats =
        with(attempt, json!({"max_rss_bytes": u64::MAX, "total_cpu_seconds": 1e308, "elapsed_seconds": 2.0}));
    let stats = ada.http.post("/slurm_stats", stats).ok();
    assert_eq!(
        json!([stats["max_rss_bytes"], stats["total_cpu_seconds"], stats["elapsed_seconds"]]),
        json!([null, null, 2.0])
    );

    ada.sandbox.ok(&format!("workflows export {id} --output export.json --include-results"));
    let mut export: Value = serde_json::from_str(&ada.sandbox.read("export.json")).unwrap();
    export["results"][0]["exec_time_minutes"] = json!(7e13);
    export["results"][0]["ready_at_ms"] = json!(i64::MIN);
    ada.sandbox.write("export.json", export.to_string());
    let copy =
        ada.sandbox.json("workflows import export.json --keep-status")["workflow_id"].as_i64().unwrap();
    for id in [id, copy] {
        every_view_opens(&team.admin, id);
        let result = &ada.sandbox.attempts(id, "j1")[0];
        assert_eq!((&result["status"], &result["exec_time_minutes"]), (&json!("completed"), &json!(0.0)));
    }
}
