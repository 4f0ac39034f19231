//! Requests that are large, or take much memory for their size.

use std::io::{BufRead, BufReader, Read, Write};

use serde_json::{Value, json};

use super::{Team, one_job};
use crate::harness::{Sandbox, text};

/// The kernel ends the server if it takes more than 150 MB.
fn team_with_little_memory() -> Team {
    let mut sandbox = Sandbox::new();
    sandbox.launcher = vec!["prlimit".to_owned(), "--data=150000000".to_owned()];
    // Each thread's stack counts against the limit.
    sandbox.set_env("TOKIO_WORKER_THREADS", "2");
    let team = Team::in_sandbox(sandbox, "--no-worker --max-request-memory 64m");
    team.admin.post("/specs", upload("w.json", &one_job("w", "true"), json!([]))).ok();
    team
}

fn upload(name: &str, spec: &str, value_files: Value) -> Value {
    json!({"spec": {"name": name, "text": spec}, "value_files": value_files, "submission_directory": "/"})
}

fn export_with(lists: &str) -> String {
    let empty =
        ["files", "user_data", "resource_requirements", "slurm_schedulers", "local_schedulers", "jobs"];
    let empty: String = empty.iter().flat_map(|key| ["\"", key, "\":[],"]).collect();
    format!(
        r#"{{"export_version":"1.0","workflow":{{"name":"w","user":"ada"}},{empty}"workflow_actions":[],{lists}}}"#
    )
}

#[test]
fn what_would_take_too_much_memory_is_refused_on_every_route() {
    let team = team_with_little_memory();
    let trees = format!("[{}0]", "[[[[0]]]],".repeat(70_000));
    let spec = |name: &str, spec: String| ("/specs", upload(name, &spec, json!([])).to_string());
    let table = |name: &str, key: &str, table: String| {
        let spec = format!("name: w\njobs: [{{name: a, command: c, {key}}}]");
        ("/specs", upload("w.yaml", &spec, json!([{"name": name, "text": table}])).to_string())
    };
    let sweep = |entry: &str| spec("w.yaml", format!("name: w\njobs: [{{command: c, {entry}}}]"));
    let requests = [
        ("/user_data", format!(r#"{{"workflow_id":1,"name":"z","data":{trees}}}"#)),
        ("/bulk_user_data", format!(r#"{{"user_data":[{{"workflow_id":1,"name":"z","data":{trees}}}]}}"#)),
        ("/bulk_jobs", format!(r#"{{"jobs":[{}{{}}]}}"#, "{},".repeat(70_000))),
        ("/workflows", json!({"name": "w", "metadata": format!(r#"{{"a":{trees}}}"#)}).to_string()),
        ("/import", export_with(&format!(r#""events":[{{"workflow_id":1,"data":{trees}}}]"#))),
        spec("w.json", format!(r#"{{"name":"w","jobs":[],"metadata":{trees}}}"#)),
        spec("w.json5", format!("{{name:'w',jobs:[{}]}}", "{},".repeat(70_000))),
        spec("w.yaml", format!("name: w\njobs: []\nmetadata: [{}]", "0,".repeat(140_000))),
        spec("w.kdl", format!("name w\nmetadata {{ {} }}", "a;".repeat(140_000))),
        table("t.csv", "parameters_file: t.csv", format!("a,b\n{}", "0,0\n".repeat(500_000))),
        table("t.txt", "parameters: {i: '@t.txt'}", "0\n".repeat(1_000_000)),
        sweep(&format!("name: a, depends_on_regexes: ['{}']", r"\pL".repeat(30_000))),
        sweep(&format!("name: a, parameters: {{i: 1}}, env: {{A: '{}'}}", "{i}".repeat(900_000))),
        sweep("name: 'job_{i}', parameters: {i: '1:9000000'}"),
        sweep(&format!("name: a, parameters: {{i: '[{}]'}}", "0,".repeat(500_000))),
    ];
    for (route, body) in requests {
        let refusal = team.admin.send_text("POST", route, &body);
        let is_clear = refusal.status == 413 && refusal.body.contains("--max-request-memory");
        assert!(is_clear, "{route} {body:.150} gave {} {:.300}", refusal.status, refusal.body);
    }
    assert_eq!(team.admin.get("/workflows").ok()["total_count"], 1);
}

#[test]
fn requests_that_fit_one_at_a_time_are_all_served_and_can_be_listed_and_moved() {
    let team = team_with_little_memory();
    let data = format!("[{}0]", "[[[[0]]]],".repeat(8_000));
    let body = format!(r#"{{"workflow_id":1,"name":"z","data":{data}}}"#);
    std::thread::scope(|threads| {
        for _ in 0..10 {
            threads.spawn(|| {
                while team.admin.send_text("POST", "/user_data", &body).has_any([200, 503]) == 503 {}
            });
        }
    });
    let page = team.admin.get("/user_data?workflow_id=1").ok();
    assert!(page["has_more"] == true && page["total_count"] == 10, "a page ends where the memory does");
    let export = team.admin.get("/workflows/1/export").has(200).body;
    assert_eq!(team.admin.send_text("POST", "/import", &export).ok()["user_data"], 10);
    let last = team.admin.get("/user_data?workflow_id=2&offset=9").has(200).body;
    assert!(last.contains(&data));
}

#[test]
fn the_deepest_data_that_a_route_takes_can_be_listed_exported_and_imported() {
    let team = Team::start("--no-worker");
    let nested = |depth| (0..depth).fold(json!(0), |inner, _| json!({ "a": inner }));
    let workflow = |metadata: Value| {
        team.admin.post("/workflows", json!({"name": "w", "user": "ada", "metadata": metadata}))
    };
    for too_deep in [nested(120), nested(120).to_string().into()] {
        assert!(workflow(too_deep).has(400).body.contains("120 levels"));
    }
    workflow(nested(119)).ok();
    for route in ["/user_data", "/events"] {
        let name = (route == "/user_data").then_some(("name".to_owned(), json!("deep")));
        let mut record = json!({"workflow_id": 1, "data": nested(119)});
        record.as_object_mut().unwrap().extend(name);
        team.admin.post(route, record).ok();
    }
    let export = team.admin.get("/workflows/1/export?include_events=true").has(200).body;
    team.admin.send_text("POST", "/import", &export).ok();
    assert_eq!(team.admin.get("/user_data?workflow_id=2").column("data"), [nested(119)]);
    assert!(team.admin.get("/events?workflow_id=2").column("data").contains(&nested(119)));
    assert_eq!(team.admin.get("/workflows").column("metadata"), [nested(119), nested(119)]);
    team.sandbox.ok("user-data list 2");

    let deeper = export_with(&format!(r#""events":[{{"workflow_id":1,"data":{}}}]"#, nested(124)));
    assert!(team.admin.send_text("POST", "/import", &deeper).has(422).body.contains("events[0]"));
}

#[test]
fn what_a_spec_may_leave_blank_can_be_imported() {
    let team = Team::start("--no-worker");
    let spec = "{name: '', jobs: [{name: a, command: ''}], files: [{name: f, path: ' '}]}";
    team.admin.post("/specs", upload("w.yaml", spec, json!([]))).ok();
    let export = team.admin.get("/workflows/1/export").has(200).body;
    assert_eq!(team.admin.send_text("POST", "/import", &export).ok()["workflow_name"], "unnamed");
    assert_eq!(team.admin.get("/jobs?workflow_id=2").column("command"), [""]);
    assert_eq!(team.admin.get("/files?workflow_id=2").column("path"), [" "]);
}

#[test]
fn long_lines_are_fed_in_bodies_that_the_server_takes() {
    let mut sandbox = Sandbox::new();
    sandbox.set_env("WEFT_MAX_REQUEST_BODY_MB", "9");
    let team = Team::in_sandbox(sandbox, "--no-worker");
    team.sandbox.create("{name: w, open: true, jobs: []}");
    team.sandbox.write("lines", format!(": {}\n", "x".repeat(500_000)).repeat(20));
    team.sandbox.script("weft workflows init 1; weft feed 1 -C lines").with_code(0).says("Added 20 jobs");
}

#[test]
fn the_limit_on_jobs_holds_for_specs_and_imports() {
    let spec =
        |count| format!("name: w\njobs: [{{name: 'j{{i}}', command: c, parameters: {{i: '1:{count}'}}}}]");
    let (large, small) = (Team::start("--no-worker"), Team::start("--no-worker --max-jobs 3"));
    for (workflow, count, status) in [(1, 3, 200), (2, 4, 422)] {
        let body = upload("w.yaml", &spec(count), json!([]));
        large.admin.post("/specs", body.clone()).ok();
        let export = large.admin.get(&format!("/workflows/{workflow}/export")).has(200).body;
        for reply in [small.admin.post("/specs", body), small.admin.send_text("POST", "/import", &export)] {
            assert_eq!(reply.has(status).body.contains("--max-jobs"), status == 422);
        }
    }
}

#[test]
fn a_body_over_its_limit_is_refused_by_its_declared_length() {
    let team = Team::start("--no-worker");
    for (caller, route, length, limit) in [
        (&team.stranger(), "/sign_in", 20_000, "16 KiB"),
        (&team.admin, "/boards", 3 << 20, "2 MiB"),
        (&team.admin, "/bulk_jobs", 201 << 20, "200 MiB"),
        (&team.admin, "/slurm/generate", 2 << 30, "1 GiB"),
        (&team.admin, "/import", 17 << 30, "16 GiB"),
    ] {
        assert!(caller.without_body("POST", route, length).has(413).body.contains(limit), "{route}");
    }
    // A client that sends all before it reads still gets to see the refusal.
    team.admin.post("/boards", json!({"name": "x".repeat(20 << 20)})).has(413);
}

#[test]
fn a_socket_is_closed_before_a_message_that_there_is_no_memory_for() {
    let team = Team::start("--no-worker --max-request-memory 64m");
    let read_only =
        text(&team.admin.post("/tokens", json!({"name": "t", "is_read_only": true})).ok()["token"]);
    let open = |token: &str| {
        let mut stream = team.stranger().connect();
        let request = format!(
            "GET /api/v1/workers/connect HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n\
             Connection: upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: MDEyMzQ1Njc4OWFiY2RlZg==\r\n\r\n"
        );
        stream.write_all(request.as_bytes()).unwrap();
        let head = BufReader::new(&stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        (head.collect::<String>(), stream)
    };
    assert!(open(&read_only).0.starts_with("HTTP/1.1 403"));
    let (head, mut socket) = open(&team.server.token);
    assert!(head.starts_with("HTTP/1.1 101"), "{head}");
    // The header of a masked text frame of 15 MiB.
    socket.write_all(&[[0x81, 0xff].as_slice(), &(15u64 << 20).to_be_bytes(), &[0; 4]].concat()).unwrap();
    assert_eq!(socket.read(&mut [0]).unwrap(), 0);
    assert!(team.server.process.stderr().contains("no memory for its message"));
}
