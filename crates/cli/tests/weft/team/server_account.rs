//! The server acts under its own account for a workflow only by a grant that still holds.

use std::{
    fs::{self, File, Permissions},
    os::unix::fs::PermissionsExt,
    time::UNIX_EPOCH,
};

use serde_json::{Value, json};

use super::{Member, Team, UNTIL_GO, http::Http, one_job};
use crate::harness::{Signal, text, wait_until};

/// SHA-256 of the word `content`.
const CHECKSUM: &str = "ed7002b439e9ac845f22357d822bac1444730fbdb6016d3ec9432297b9ec9f73";

/// Its action asks the server to start a worker.
fn with_local_action(command: &str) -> String {
    let local = json!({"trigger_type": "on_workflow_start", "action_type": "schedule_nodes", "scheduler_type": "local"});
    let jobs = json!([{"name": "work_{i}", "command": command, "parameters": {"i": "1:2"}}]);
    json!({"name": "local", "access_groups": ["lab"], "actions": [local], "jobs": jobs}).to_string()
}

fn trusted(team: &Team, name: &str) -> Member {
    let member = team.member(name);
    team.admin.put(&format!("/users/{name}"), json!({"may_use_server": true})).ok();
    member
}

fn has_event(team: &Team, workflow: i64, category: &str) -> bool {
    !team.admin.get(&format!("/events?workflow_id={workflow}&category={category}")).column("id").is_empty()
}

fn workers(team: &Team, workflow: i64) -> usize {
    team.admin.get(&format!("/compute_nodes?workflow_id={workflow}")).column("id").len()
}

#[track_caller]
fn assert_action_is_refused(team: &Team, runner: &Member, workflow: i64) {
    let run = runner.sandbox.spawn(&format!("run {workflow} -j 1"));
    wait_until("the action has fired", || has_event(team, workflow, "action") || workers(team, workflow) > 1);
    runner.sandbox.write("go", "");
    run.wait().with_code(0);
    fs::remove_file(runner.sandbox.path("go")).unwrap();
    assert_eq!(workers(team, workflow), 1, "the server started a worker for workflow {workflow}");
}

#[test]
fn no_owner_import_or_later_right_grants_the_servers_account() {
    let team = Team::start("");
    let (ada, boss) = (team.member("ada"), trusted(&team, "boss"));
    let lab = team.group("lab", &["ada", "boss"]);
    let spec = with_local_action(UNTIL_GO);

    for owner in ["boss".to_owned(), text(&team.admin.get("/whoami").ok()["user"])] {
        let handed = ada.sandbox.create(&spec);
        ada.http.put(&format!("/workflows/{handed}"), json!({"user": owner})).ok();
        assert_action_is_refused(&team, &boss, handed);
    }

    let edited = boss.sandbox.create(&spec);
    let job = ada.sandbox.job_id(edited, "work_1");
    ada.http.put(&format!("/jobs/{job}"), json!({"invocation_script": "env"})).ok();
    assert_action_is_refused(&team, &boss, edited);

    let run_elsewhere = boss.sandbox.create(&spec);
    assert_action_is_refused(&team, &ada, run_elsewhere);

    let export = ada.http.get(&format!("/workflows/{}/export", ada.sandbox.create(&spec))).ok();
    let imported = boss.http.post("/import", export).ok()["workflow_id"].as_i64().unwrap();
    boss.http.put(&format!("/workflows/{imported}/access_groups/{lab}"), Value::Null).ok();
    assert_action_is_refused(&team, &boss, imported);

    let older_than_the_right = ada.sandbox.create(&spec);
    team.admin.put("/users/ada", json!({"may_use_server": true})).ok();
    assert_action_is_refused(&team, &ada, older_than_the_right);
}

#[test]
fn a_worker_that_the_server_started_bars_edits_and_ends_with_the_grant() {
    let team = Team::start("");
    let (ada, boss) = (team.member("ada"), trusted(&team, "boss"));
    team.group("lab", &["ada"]);
    boss.sandbox.create(&with_local_action(UNTIL_GO));
    let _run = boss.sandbox.spawn("run 1 -j 1");
    wait_until("the server's worker has come", || workers(&team, 1) == 2);
    assert!(ada.http.put("/jobs/2", json!({"priority": 1})).has(403).body.contains("only steer"));

    team.admin.put("/users/boss", json!({"may_use_server": false})).ok();
    wait_until("that worker is turned away", || {
        boss.sandbox.read("weft_output/local_workers_wf1.log").contains("has no grant")
    });
    ada.http.put("/workflows/1", json!({"description": "hers to edit"})).ok();
}

#[test]
fn a_job_on_a_members_worker_has_no_more_rights_than_she() {
    let team = Team::start("");
    let (ada, boss) = (team.member("ada"), trusted(&team, "boss"));
    let lab = team.group("lab", &["ada"]);
    let command = format!("echo $WEFT_API_URL > url; {UNTIL_GO}");
    let jobs = json!([{"name": "first", "command": command}, {"name": "next", "command": "true", "depends_on": ["first"]}]);
    boss.sandbox.create(&json!({"name": "shared", "access_groups": ["lab"], "jobs": jobs}).to_string());
    let _run = ada.sandbox.spawn("run 1 -j 1");
    ada.sandbox.wait_for_file("started");
    let job = Http::new(ada.sandbox.read("url").trim());
    job.put("/jobs/2", json!({"priority": 1})).ok();

    boss.http.post("/workflows/1/run", json!({"work_dir": boss.sandbox.path("")})).ok();
    assert!(job.put("/jobs/2", json!({"command": "id"})).has(403).body.contains("only steer"));
    team.admin.send("DELETE", &format!("/access_groups/{lab}/members/ada"), &Value::Null).ok();
    job.get("/jobs/2").has(403);
    ada.sandbox.write("go", "");
}

#[test]
fn a_workflow_leaves_the_server_when_its_granter_loses_the_right() {
    let team = Team::start("");
    let ada = team.member("ada");
    let lab = team.group("lab", &[]);
    let losses = [
        ("PUT", "/users/NAME".to_owned(), json!({"may_use_server": false})),
        ("PUT", "/users/NAME".to_owned(), json!({"is_disabled": true})),
        ("DELETE", "/users/NAME".to_owned(), Value::Null),
        ("DELETE", format!("/access_groups/{lab}/members/NAME"), Value::Null),
    ];
    for (method, route, body) in losses {
        let jobs = json!([{"name": "first", "command": UNTIL_GO}, {"name": "next", "command": "true", "depends_on": ["first"]}]);
        let id =
            ada.sandbox.create(&json!({"name": "hers", "access_groups": ["lab"], "jobs": jobs}).to_string());
        let name = format!("granter{id}");
        let granter = trusted(&team, &name);
        team.admin.post(&format!("/access_groups/{lab}/members"), json!({"user_name": name})).ok();
        let (workflow, folder) = (format!("/workflows/{id}"), granter.sandbox.path(""));
        granter.http.post(&format!("{workflow}/run"), json!({"work_dir": folder})).ok();
        granter.sandbox.wait_for_file("started");
        ada.http.put(&format!("{workflow}/limits"), json!({"backend": "elsewhere"})).has(403);
        ada.http.put(&format!("{workflow}/limits"), json!({"max_running_jobs": 1})).ok();

        team.admin.send(method, &route.replace("NAME", &name), &body).ok();
        assert_eq!(ada.http.get(&workflow).ok()["placement"]["on_server"], false, "{method} {route}");
        assert!(has_event(&team, id, "server_account"));
        // The server's worker is still at work, and would run an action that she added.
        ada.http.put(&workflow, json!({"description": "too early"})).has(403);
        granter.sandbox.write("go", "");
        wait_until("the server's worker has left", || {
            ada.http.put(&workflow, json!({"description": "hers again"})).status == 200
        });
        let statuses = ada.sandbox.statuses(id);
        assert_eq!([&statuses["first"], &statuses["next"]], ["completed", "ready"], "{method} {route}");
    }
}

#[test]
fn a_right_that_was_lost_while_no_server_ran_starts_no_job() {
    let Team { server, sandbox, .. } = {
        let sandbox = crate::harness::Sandbox::new();
        sandbox.ok("htpasswd add --file users ada -p secret -c 4");
        Team::in_sandbox(sandbox, "--auth-file users --admin-user ada")
    };
    let ada = super::Http::new(&server.url).basic("ada", "secret");
    let spec = json!({"name": "spec.json", "text": one_job("hers", "touch ran")});
    ada.post("/specs", json!({"spec": spec, "submission_directory": sandbox.path("")})).ok();
    ada.post("/workflows/1/initialize", json!({})).ok();
    ada.post("/workflows/1/pause", json!({})).ok();
    ada.post("/workflows/1/run", json!({})).ok();
    server.process.signal(Signal::TERM);
    server.process.wait();

    let team = Team::in_sandbox(sandbox, "--auth-file users");
    assert_eq!(team.admin.post("/workflows/1/resume", json!({})).ok()["placement"]["on_server"], false);
    assert_eq!(team.sandbox.statuses(1)["work"], "ready");
}

#[test]
fn only_a_grant_has_the_server_read_an_input_for_its_checksum() {
    let team = Team::start("");
    let (ada, boss) = (team.member("ada"), trusted(&team, "boss"));
    team.group("lab", &["ada"]);
    let spec = json!({
        "name": "recorded", "access_groups": ["lab"], "enable_ro_crate": true,
        "files": [{"name": "given", "path": "given.txt"}],
        "jobs": [{"name": "work", "command": "true", "input_files": ["given"]}],
    });
    for member in [&ada, &boss] {
        member.sandbox.write("given.txt", "content");
    }
    let has_checksum = |id: i64, starter: &Member, request: Value| {
        starter.http.post(&format!("/workflows/{id}/initialize"), request).ok();
        team.admin.get(&format!("/workflows/{id}/ro_crate")).has(200).body.contains(CHECKSUM)
    };
    let of = |maker: &Member| maker.sandbox.create(&spec.to_string());
    assert!(has_checksum(of(&boss), &ada, json!({})));
    assert!(!has_checksum(of(&boss), &ada, json!({"work_dir": ada.sandbox.path("")})));
    let handed = of(&ada);
    ada.http
        .put(&format!("/workflows/{handed}"), json!({"user": team.admin.get("/whoami").ok()["user"]}))
        .ok();
    assert!(!has_checksum(handed, &ada, json!({})));
}

#[test]
fn a_private_log_that_is_older_than_the_workflow_is_not_served() {
    let team = Team::start("");
    let ada = team.member("ada");
    ada.sandbox.write("spec.json", one_job("hers", "echo Segmentation fault in own words"));
    ada.sandbox.ok("run spec.json");
    let is_served = || {
        ["/jobs/1/log", "/workflows/1/log_findings"]
            .map(|route| ada.http.get(route).body.contains("own words"))
    };
    let log = File::open(ada.sandbox.path("weft_output/job_stdio/job_wf1_j1_r1_a1.o")).unwrap();
    log.set_permissions(Permissions::from_mode(0o600)).unwrap();
    assert_eq!(is_served(), [true; 2]);
    log.set_modified(UNIX_EPOCH).unwrap();
    assert_eq!(is_served(), [false; 2]);
}

#[test]
fn only_a_grant_has_the_server_tell_what_is_in_a_closed_folder() {
    let team = Team::start("");
    let (ada, boss) = (team.member("ada"), trusted(&team, "boss"));
    team.sandbox.write("closed/there/file", "");
    let closed = team.sandbox.path("closed");
    fs::set_permissions(&closed, Permissions::from_mode(0o700)).unwrap();
    std::os::unix::fs::symlink(closed.join("absent"), team.sandbox.path("link")).unwrap();
    let start = |maker: &Member, path: &str| {
        let files = json!([{"name": "given", "path": team.sandbox.path(path)}]);
        let jobs = json!([{"name": "work", "command": "true", "input_files": ["given"]}]);
        let spec = json!({"name": "spec.json", "text": json!({"name": "w", "files": files, "jobs": jobs}).to_string()});
        let id = maker.http.post("/specs", json!({"spec": spec})).ok()["workflow"]["id"].take();
        maker.http.post(&format!("/workflows/{id}/initialize"), json!({}))
    };
    for path in ["closed/there/file", "closed/absent", "closed/there/../../absent", "link"] {
        assert!(start(&ada, path).has(422).body.contains("without a grant"), "{path}");
    }
    start(&boss, "closed/there/file").ok();
    assert!(start(&boss, "closed/absent").has(422).body.contains("are missing"));
}
