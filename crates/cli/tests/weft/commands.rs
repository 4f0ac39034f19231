//! Each change of a workflow takes effect whole or not at all, and a lasting error harms one workflow only.
//!
//! Triggers in the real database stand in for the damaged rows that would make a write fail.

use serde_json::{Value, json};

use crate::{
    harness::{Process, Sandbox, Server, text, wait_until},
    recovery::figure,
    team::http::Http,
};

fn serve(arguments: &str) -> (Http, Server, Sandbox) {
    let sandbox = Sandbox::new();
    let server = sandbox.server(arguments);
    (Http::new(&server.url).bearer(&server.token), server, sandbox)
}

fn sweep(jobs: u32, command: &str) -> String {
    json!({"name": "w", "jobs": [{"name": "j{i}", "command": command, "parameters": {"i": format!("1:{jobs}")}}]}).to_string()
}

fn python(sandbox: &Sandbox, program: &str) {
    sandbox.write(
        "program.py",
        format!("import sqlite3\ndb = sqlite3.connect('weft_output/weft.db', timeout=60)\n{program}"),
    );
    sandbox.script("python3 program.py").with_code(0);
}

fn break_inserts(sandbox: &Sandbox, table: &str, condition: &str) {
    let trigger = format!(
        "CREATE TRIGGER fault BEFORE INSERT ON {table} WHEN {condition} BEGIN SELECT raise(ABORT, 'a bad row'); END"
    );
    python(sandbox, &format!("db.execute({trigger:?})"));
}

fn mend(sandbox: &Sandbox) {
    python(sandbox, "db.execute('DROP TRIGGER fault')");
}

#[test]
fn concurrent_edits_of_different_fields_of_any_record_both_last() {
    let (http, _server, sandbox) = serve("");
    sandbox.create(&sweep(1, "true"));
    let make = |route: &str, record: Value| format!("{route}/{}", http.post(route, record).ok()["id"]);
    let entity = json!({"workflow_id": 1, "entity_id": "e", "entity_type": "File", "metadata": {}});
    let records = [
        ("/jobs/1".to_owned(), ["command", "invocation_script"]),
        ("/workflows/1".to_owned(), ["description", "project"]),
        (make("/files", json!({"workflow_id": 1, "name": "f", "path": "f"})), ["name", "path"]),
        (make("/user_data", json!({"workflow_id": 1, "name": "d"})), ["name", "data"]),
        (make("/local_schedulers", json!({"workflow_id": 1})), ["name", "memory"]),
        (make("/ro_crate_entities", entity), ["entity_id", "entity_type"]),
        (
            make(
                "/slurm_schedulers",
                json!({"workflow_id": 1, "account": "a", "nodes": 1, "walltime": "01:00:00"}),
            ),
            ["account", "qos"],
        ),
    ];
    for (route, fields) in &records {
        for round in 0..15 {
            let value = format!("v{round}");
            std::thread::scope(|scope| {
                for field in fields {
                    scope.spawn(|| http.put(route, json!({ *field: value })).ok());
                }
            });
            let stored = http.get(route).ok();
            assert_eq!(fields.map(|field| text(&stored[field])), [value.clone(), value], "{route}");
        }
    }
}

#[test]
fn results_can_be_deleted_while_jobs_end_and_the_workflow_runs_again() {
    let (http, _server, sandbox) = serve("");
    sandbox.create(&sweep(300, "true"));
    let mut run = sandbox.spawn("run 1 -j 4");
    while !run.has_ended() {
        http.delete("/results?workflow_id=1").ok();
    }
    run.wait().with_code(0);
    python(
        &sandbox,
        "assert not db.execute('SELECT * FROM jobs WHERE result_id NOT NULL AND result_id NOT IN (SELECT id FROM results)').fetchall()",
    );
    http.post("/workflows/1/reset_status?jobs=all", json!({})).ok();
    assert_eq!(sandbox.json("status 1")["jobs_by_status"]["uninitialized"], 300);
    sandbox.ok("run 1 -j 4");
}

#[test]
fn a_recovery_that_fails_at_its_last_step_changes_nothing() {
    let (http, _server, sandbox) = serve("");
    sandbox.create(
        "
name: w
resource_requirements: [{name: small, num_cpus: 1, memory: 100m}]
jobs: [{name: hog, command: 'true', resource_requirements: small}, {name: after, command: 'true', depends_on: [hog]}]",
    );
    sandbox.ok("workflows init 1");
    http.post("/workflows/1/claim_next_jobs", json!({})).ok();
    let result = json!({
        "workflow_id": 1, "job_id": 1, "run_id": 1, "compute_node_id": 0, "status": "failed", "return_code": 137,
        "reason": "out_of_memory", "exec_time_minutes": 0.1, "completion_time": "2026-01-31T12:00:00Z",
    });
    http.post("/jobs/1/complete_job/failed/1", result).ok();
    let state = || {
        (
            sandbox.statuses(1),
            figure(&sandbox, "small", "memory"),
            http.get("/workflows/1").ok()["run_id"].clone(),
        )
    };
    let before = state();

    break_inserts(&sandbox, "events", "new.data LIKE '%\"recovery\"%'");
    http.post("/workflows/1/recover", json!({})).has(500);
    assert_eq!(state(), before);
    assert_eq!(http.get("/jobs/2/why").ok()["status"], "canceled", "the engine has gone back too");

    mend(&sandbox);
    http.post("/workflows/1/recover", json!({"memory_multiplier": 2})).ok();
    let (statuses, memory, run_id) = state();
    assert_eq!(
        (json!(statuses), memory.as_str(), run_id),
        (json!({"hog": "ready", "after": "blocked"}), "200m", json!(2))
    );
}

#[test]
fn a_workflow_whose_results_cannot_be_stored_is_parked_and_the_others_go_on() {
    let (http, _server, sandbox) = serve("");
    sandbox.create(&sweep(2, "true"));
    sandbox.create(&sweep(2, "until [ -e go ]; do sleep 0.05; done"));
    break_inserts(&sandbox, "results", "new.workflow_id = 1");
    let other = sandbox.spawn("run 2 -j 1");
    sandbox.wait_for_status(2, "j1", "running");

    let parked = sandbox.run("run 1 -j 1");
    assert_ne!(parked.code, Some(0));
    parked.says("workflow 1 is paused").says("a bad row");
    wait_until("the pause is stored", || http.get("/workflows/1").ok()["is_paused"] == true);
    assert_eq!(http.get("/events?workflow_id=1&category=workflow_parked").ok()["count"], 1);
    assert!(http.post("/workflows/1/resume", json!({})).has(409).body.contains("a bad row"));
    sandbox.write("go", "");
    other.wait().with_code(0);
    assert_eq!(sandbox.items("results list 2 --all-runs").len(), 2);

    mend(&sandbox);
    sandbox.ok("resume 1");
    sandbox.ok("run 1");
}

#[test]
fn a_run_on_a_damaged_database_ends_and_says_so() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("");
    sandbox.create(&sweep(1, "true"));
    sandbox.ok("run 1");
    sandbox.ok("server stop");
    server.process.wait();
    python(
        &sandbox,
        "
(size,), (page,) = db.execute('PRAGMA page_size').fetchone(), db.execute(\"SELECT rootpage FROM sqlite_master WHERE name = 'results'\").fetchone()
db.close()
with open('weft_output/weft.db', 'r+b') as file:
    file.seek(size * page - size)
    file.write(bytes([255]) * size)",
    );
    let run = sandbox.run("run spec.yaml");
    assert_ne!(run.code, Some(0));
    run.says("the database is damaged").says("weft server restore");
}

#[test]
fn deleting_a_job_frees_its_dependents_and_updates_its_files_and_the_graph() {
    let (http, _server, sandbox) = serve("");
    sandbox.create(
        "
name: w
files: [{name: raw, path: raw}, {name: 'part{i}', path: 'part{i}', parameters: {i: '1:30'}}]
jobs:
  - {name: 'make{i}', command: 'cat ${files.input.raw} > ${files.output.part{i}}', parameters: {i: '1:30'}}
  - {name: gather, command: 'true', input_file_regexes: ['^part']}",
    );
    sandbox.write("raw", "");
    sandbox.ok("workflows init 1");
    let names = |role: &str| http.get(&format!("/files?workflow_id=1&{role}=true")).column("name").len();
    let edges = || http.get("/workflows/1/graph").ok()["edges"].as_array().unwrap().len();
    for job in 1..30 {
        http.delete(&format!("/jobs/{job}")).ok();
    }
    assert_eq!((names("is_input"), names("is_output"), edges()), (31, 1, 1));
    assert_eq!(http.get("/jobs/31").ok()["depends_on_job_ids"], json!([30]));
    assert_eq!(sandbox.statuses(1)["gather"], "blocked");

    http.delete("/jobs/30").ok();
    assert_eq!((names("is_input"), names("is_output"), edges()), (30, 0, 0));
    assert_eq!(sandbox.statuses(1)["gather"], "ready");
    http.delete("/jobs/30").has(404);
    sandbox.ok("run 1");
}

#[test]
fn no_route_adds_jobs_beyond_the_limit() {
    let (http, _server, sandbox) = serve("--max-jobs 2");
    sandbox.create("{name: w, open: true, jobs: [{name: a, command: 'true'}]}");
    sandbox.ok("workflows init 1");
    http.post("/workflows/1/claim_next_jobs", json!({})).ok();
    let two = json!([{"name": "b", "command": "true"}, {"name": "c", "command": "true"}]);
    let job = |name: &str| json!({"workflow_id": 1, "name": name, "command": "true"});
    let refusals = [
        http.post("/bulk_jobs", json!({"jobs": [job("b"), job("c")]})),
        http.post("/workflows/1/feed", json!({ "jobs": two })),
        http.post("/jobs/1/spawn_jobs", json!({ "jobs": two })),
    ];
    http.post("/jobs", job("b")).ok();
    for refusal in refusals.into_iter().chain([http.post("/jobs", job("c"))]) {
        assert!(refusal.has(422).body.contains("--max-jobs"));
    }
    assert_eq!(http.get("/jobs?workflow_id=1").column("name"), ["a", "b"]);
    assert_eq!(http.get("/user_data?workflow_id=1").ok()["count"], 0, "the refused spawn left no record");
}

/// libfaketime sets the clock for this server alone, since a test may not set the machine's.
#[test]
fn a_retry_waits_no_longer_when_the_clock_is_set_back() {
    let mut sandbox = Sandbox::new();
    sandbox.write("clock", "+0");
    let mut faked = sandbox.program("faketime");
    faked.env("FAKETIME_TIMESTAMP_FILE", sandbox.path("clock")).env("FAKETIME_NO_CACHE", "1");
    faked.args("-m --exclude-monotonic -f +0 env -u FAKETIME weft server --port 0".split(' '));
    let server = Server::ready(Process::start(faked));
    sandbox.set_env("WEFT_URL", &server.url);
    sandbox.set_env("WEFT_TOKEN", &server.token);
    sandbox.create(
        "
name: w
failure_handlers: [{name: again, rules: [{match_all_exit_codes: true, delay: 4s}]}]
jobs: [{name: a, command: '[ $WEFT_ATTEMPT_ID = 2 ]', failure_handler: again}]",
    );
    let run = sandbox.spawn("run 1");
    wait_until("the first attempt has failed", || !sandbox.attempts(1, "a").is_empty());
    sandbox.write("next", "-1h");
    std::fs::rename(sandbox.path("next"), sandbox.path("clock")).unwrap();
    run.wait().with_code(0);
    sandbox.ok("server stop");
}
