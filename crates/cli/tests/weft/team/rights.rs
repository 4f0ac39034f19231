//! Groups, what they are granted, and whose account runs a job.

use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use super::{Team, UNTIL_GO, one_job};
use crate::harness::{text, wait_until};

#[test]
fn lists_and_streams_hold_only_what_the_caller_may_see() {
    let team = Team::start("");
    let (ada, bob) = (team.member("ada"), team.member("bob"));
    team.sandbox.ok("access-groups create lab -d 'the lab'");
    team.sandbox.ok("access-groups add-user lab bob");
    let mut list = bob.http.get("/live").has(200);
    assert_eq!(list.next_event().unwrap()["is_reset"], true);

    ada.sandbox.create(&one_job("private", "true"));
    ada.sandbox.create("{name: common, access_groups: [lab], jobs: [{name: a, command: 'true'}]}");
    let frame = list.next_event().unwrap();
    assert_eq!(
        (frame["workflows"].as_array().unwrap().len(), &frame["workflows"][0]["name"]),
        (1, &json!("common"))
    );
    for route in ["/workflows", "/workflow_summaries", "/workflows?user=ada", "/workflows?access_group=lab"] {
        assert_eq!(bob.http.get(route).column("name"), ["common"]);
    }
    assert_eq!(bob.sandbox.items("workflows list").len(), 0);
    assert_eq!(bob.sandbox.items("workflows list -g lab")[0]["access_groups"], json!(["lab"]));
    assert_eq!(team.admin.get("/workflows").column("name"), ["private", "common"]);

    let mut one = bob.http.get("/live?workflow_id=2").has(200);
    team.sandbox.ok("access-groups remove-user lab bob");
    one.wait_for_the_end();
    list.wait_for(|frame| frame["is_reset"] == true);
    assert_eq!(bob.http.get("/workflows").column("name").len(), 0);

    ada.sandbox.write("spec.yaml", "{name: x, access_groups: [lba], jobs: [{name: a, command: 'true'}]}");
    ada.sandbox.fails("create spec.yaml").says("no access group \"lba\"");
}

#[test]
fn groups_follow_the_rules_of_torc() {
    let team = Team::start("");
    let (ada, bob) = (team.member("ada"), team.member("bob"));
    let lab = team.group("lab", &[]);
    let (members, grant) =
        (format!("/access_groups/{lab}/members"), format!("/workflows/1/access_groups/{lab}"));
    team.admin.post("/access_groups", json!({"name": "lab"})).has(409);
    team.admin.post(&members, json!({"user_name": "bob", "role": "admin"})).has(200);
    bob.http.post(&members, json!({"user_name": "cy"})).has(200);
    bob.http.post(&members, json!({"user_name": "cy"})).has(409);
    team.admin.delete("/access_groups/1").has(403);
    team.admin.post("/access_groups/1/members", json!({"user_name": "bob"})).has(403);

    ada.sandbox.create(&one_job("hers", "true"));
    bob.http.post(&grant, Value::Null).has(403);
    ada.http.post(&grant, Value::Null).has(200);
    ada.http.post(&grant, Value::Null).has(409);
    assert_eq!(bob.http.get("/access_check/1/bob").ok()["has_access"], true);
    bob.http.put("/workflows/1", json!({"user": "bob"})).has(403);
    bob.http.delete(&grant).has(200);
    assert_eq!(bob.http.get("/access_check/1/bob").ok()["has_access"], false);
}

#[test]
fn the_events_say_who_did_what() {
    let team = Team::start("");
    let (ada, bob) = (team.member("ada"), team.member("bob"));
    let lab = team.group("lab", &["bob"]);
    ada.sandbox.create(&one_job("hers", "true"));
    ada.sandbox.ok(&format!("access-groups add-workflow 1 {lab}"));
    bob.sandbox.ok("jobs update 1 --command 'echo changed'");
    bob.sandbox.ok("pause 1");
    bob.sandbox.ok("shares create 1");
    let events = ada.http.get("/events?workflow_id=1&category=user_action").column("data");
    let entries: Vec<_> =
        events.iter().map(|data| format!("{} {}", text(&data["user"]), text(&data["action"]))).collect();
    assert_eq!(entries, ["ada grant_access", "bob update_job", "bob pause_workflow", "bob share"]);
}

#[test]
fn a_worker_takes_only_what_its_owner_may_operate() {
    let team = Team::start("");
    let (ada, bob) = (team.member("ada"), team.member("bob"));
    let lab = team.group("lab", &["bob"]);
    ada.sandbox.create(&one_job("hers", UNTIL_GO));
    ada.sandbox.ok("workflows init 1");
    bob.sandbox.fails("worker 1").says("no access");
    ada.sandbox.ok(&format!("access-groups add-workflow 1 {lab} --permission view"));
    bob.sandbox.fails("worker 1").says("only view");

    ada.sandbox.ok(&format!("access-groups add-workflow 1 {lab} --permission operate"));
    let worker = bob.sandbox.spawn("worker 1");
    bob.sandbox.wait_for_file("started");
    ada.sandbox.ok(&format!("access-groups remove-workflow 1 {lab}"));
    worker.wait().with_code(1).says("no access");
}

#[test]
fn the_servers_account_is_a_right_that_an_admin_grants() {
    let team = Team::start("");
    let (ada, bob) = (team.member("ada"), team.member("bob"));
    team.group("lab", &["bob"]);
    ada.sandbox.create("{name: hers, access_groups: [lab], jobs: [{name: work, command: 'true'}]}");
    ada.http.post("/workflows/1/run", json!({})).has(403);
    team.sandbox.ok("users update ada --may-use-server true");
    bob.http.post("/workflows/1/run", json!({})).has(403);
    ada.http.post("/workflows/1/run", json!({})).has(200);
    ada.sandbox.wait_for_status(1, "work", "completed");

    // An edit and a rerun would be a way round the right.
    bob.http.put("/jobs/1", json!({"invocation_script": "env"})).has(403);
    bob.http.post("/workflows/1/pause", json!({})).has(200);
    bob.sandbox.ok("workflows init 1 --no-prompts");
    bob.http.put("/jobs/1", json!({"invocation_script": "env"})).has(200);
}

#[test]
fn a_link_in_a_logs_place_is_not_served() {
    let team = Team::start("");
    let ada = team.member("ada");
    ada.sandbox.write("spec.json", one_job("hers", &format!("echo own words; {UNTIL_GO}")));
    let _run = ada.sandbox.spawn("run spec.json");
    wait_until("the log is served", || ada.http.get("/jobs/1/log").body.contains("own words"));
    team.sandbox.write("private/job_wf1_j1_r1_a1.o", "error: not for users");
    let (private, log) = (
        team.sandbox.path("private/job_wf1_j1_r1_a1.o"),
        ada.sandbox.path("weft_output/job_stdio/job_wf1_j1_r1_a1.o"),
    );
    let is_refused = || {
        assert!(ada.http.get("/jobs/1/log").ok()["unavailable"].is_string());
        assert!(!ada.http.get("/workflows/1/log_findings").has(200).body.contains("not for users"));
        assert!(!ada.http.get("/jobs/1/log/download").has(404).body.contains("not for users"));
    };
    std::fs::remove_file(&log).unwrap();
    symlink(&private, &log).unwrap();
    is_refused();
    std::fs::remove_file(&log).unwrap();
    std::fs::hard_link(&private, &log).unwrap();
    is_refused();
    std::fs::remove_dir_all(log.parent().unwrap()).unwrap();
    symlink(private.parent().unwrap(), log.parent().unwrap()).unwrap();
    is_refused();
}

#[test]
fn only_those_with_the_servers_account_have_it_ask_sbatch_for_start_times() {
    let team = Team::start("");
    let spec = json!({"name": "spec.json", "text": one_job("planned", "true")});
    let refusal = team.member("ada").http.post("/slurm/plan_allocations", json!({"spec": spec})).has(403);
    assert!(refusal.body.contains("set `inquiry` to `load`"));
}
