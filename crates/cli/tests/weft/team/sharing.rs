//! Share links and boards. What a link leaves out is tested on every route by `walk`.

use serde_json::{Value, json};

use super::{Team, UNTIL_GO, one_job};
use crate::harness::text;

#[test]
fn a_link_is_live_limited_to_its_workflow_and_ends_when_revoked() {
    let team = Team::start("");
    let ada = team.member("ada");
    ada.sandbox.create(&one_job("shown", UNTIL_GO));
    ada.sandbox.create(&one_job("private", "true"));
    let share = ada.sandbox.json("shares create 1 --page 'jobs?status=failed'");
    assert!(text(&share["url"]).ends_with("/workflows/1/jobs?status=failed"));
    assert_eq!(ada.sandbox.items("shares list")[0]["url"], share["url"]);
    let guest = team.guest(&share);
    assert_eq!(guest.get("/workflows/1").has(200).header("referrer-policy"), "no-referrer");
    assert_eq!(guest.get("/workflows").column("name"), ["shown"]);
    guest.get("/workflows/2").has(403);
    guest.get("/jobs/2").has(403);
    for oracle in ["command=until", "sort_by=command", "error_line=x"] {
        guest.get(&format!("/job_rows?workflow_id=1&{oracle}")).has(403);
    }
    guest.at(&guest.prefix.replace("/s/1.", "/s/1.0")).get("/workflows/1").has(401);

    let mut stream = guest.get("/live").has(200);
    let _run = ada.sandbox.spawn("run 1");
    stream.wait_for(|frame| frame["workflows"][0]["state"] == "running");
    ada.sandbox.ok("shares revoke 1");
    stream.wait_for_the_end();
    guest.get("/workflows/1").has(401);
}

#[test]
fn a_link_ends_with_its_time_or_with_its_sharers_right() {
    let team = Team::start("");
    let (ada, bob) = (team.member("ada"), team.member("bob"));
    let grant = format!("/workflows/1/access_groups/{}", team.group("lab", &["bob"]));
    ada.sandbox.create(&one_job("shown", "true"));
    let brief = team.guest(&ada.sandbox.json("shares create 1 --expires-in 2s"));
    let mut stream = brief.get("/live");

    ada.http.put(&grant, Value::Null).has(200);
    let guest = team.guest(&bob.sandbox.json("shares create 1"));
    guest.get("/workflows/1").has(200);
    assert!(ada.http.get("/shares").column("user").contains(&json!("bob")));
    ada.http.put(&format!("{grant}?permission=view"), Value::Null).has(200);
    guest.get("/workflows/1").has(403);

    stream.wait_for_the_end();
    brief.get("/workflows/1").has(401);
    for page in ["/workflows/12", "//other.example", "/workflows/1/../2", "/workflows/1/a b"] {
        ada.http.post("/shares", json!({"workflow_id": 1, "page": page})).has(422);
    }
}

#[test]
fn a_board_passes_on_only_what_its_owner_could_share() {
    let team = Team::start("");
    let (ada, bob, cy) = (team.member("ada"), team.member("bob"), team.member("cy"));
    let readers = team.group("readers", &["ada"]);
    team.group("lab", &["bob"]);
    ada.sandbox.create(&one_job("hers", "echo hidden"));
    cy.sandbox.create(&one_job("only viewed", "true"));
    let panels = json!([{"workflow_id": 1, "kind": "progress"}, {"workflow_id": 2, "kind": "graph"}]);
    ada.http.post("/boards", json!({"name": "wall", "panels": panels})).has(403);
    cy.sandbox.ok(&format!("access-groups add-workflow 2 {readers} --permission view"));
    ada.http.post("/boards", json!({"name": "wall", "panels": panels})).has(200);
    bob.http.get("/boards/1").has(403);

    ada.http.put("/boards/1", json!({"access_groups": ["lab"]})).has(200);
    assert_eq!(bob.http.get("/boards").column("may_edit"), [false]);
    let guest = team.guest(&ada.http.post("/shares", json!({"board_id": 1})).ok());
    let mut streams = [&bob.http, &guest].map(|viewer| {
        assert_eq!(viewer.get("/boards/1").ok()["panels"], panels);
        assert_eq!(viewer.get("/jobs/1").ok()["command"], "");
        viewer.get("/jobs/1/log").has(403);
        viewer.get("/workflows/2/graph").has(403);
        viewer.put("/boards/1", json!({"name": "defaced"})).has(403);
        viewer.post("/shares", json!({"workflow_id": 1})).has(403);
        let mut stream = viewer.get("/boards/1/live").has(200);
        assert_eq!(stream.next_event().unwrap()["workflows"].as_array().unwrap().len(), 1);
        stream
    });
    ada.sandbox.ok("run 1");
    for stream in &mut streams {
        stream.wait_for(|frame| frame["workflows"][0]["state"] == "completed");
    }
    ada.http.put("/boards/1", json!({"access_groups": []})).has(200);
    streams[0].wait_for_the_end();
    bob.http.get("/jobs/1").has(403);
    ada.http.delete("/boards/1").has(200);
    streams[1].wait_for_the_end();
    guest.get("/jobs/1").has(401);
}

#[test]
fn a_report_holds_no_command_or_variable_and_logs_only_for_who_may_read_them() {
    let team = Team::start("");
    let ada = team.member("ada");
    let job = json!({"name": "frail", "command": "echo LOG_$(echo SECRET) >&2; exit 3; : COMMAND_SECRET"});
    ada.sandbox.create(&json!({"name": "told", "env": {"A": "VARIABLE_SECRET"}, "jobs": [job]}).to_string());
    ada.sandbox.ok("report 1 -o unstarted.html");
    assert!(ada.sandbox.read("unstarted.html").contains("frail"));
    ada.sandbox.fails("run 1");

    assert_eq!(ada.sandbox.json("report 1")["output_file"], "workflow_1_report.html");
    let plain = ada.sandbox.read("workflow_1_report.html");
    assert!(plain.contains("Exit code 3") && !plain.contains("_SECRET"));
    let with_logs = ada.sandbox.ok("report 1 --logs -o -").stdout;
    assert!(with_logs.contains("LOG_SECRET") && !with_logs.replace("LOG_SECRET", "").contains("_SECRET"));

    let guest = team.guest(&ada.sandbox.json("shares create 1"));
    guest.get("/workflows/1/report").has(200);
    guest.get("/workflows/1/report?logs=true").has(403);
    ada.sandbox.fails("report 1 -o absent/report.html").says("absent");
    team.member("bob").sandbox.fails("report 1 -o stolen.html");
}

#[test]
fn a_link_gets_the_columns_and_the_events_that_were_chosen_for_it() {
    let team = Team::start("");
    let ada = team.member("ada");
    ada.sandbox.create(&one_job("shown", "exit 3"));
    let guest = team.guest(&ada.sandbox.json("shares create 1"));
    let mut events = guest.get("/workflows/1/events/stream").has(200);
    ada.sandbox.fails("run 1");
    let data = events.wait_for(|event| event["event_type"] == "job_failed")["data"].take();
    assert_eq!((&data["job_name"], &data["return_code"]), (&json!("work"), &json!(3)));

    // Before a column joins these, decide whether a link without options may show it.
    let columns = "id,name,group,status,attempt_id,priority,compute_node_id,start_time,exec_seconds,return_code,\
                   reason,peak_memory_bytes,avg_memory_bytes,peak_cpu_percent,avg_cpu_percent";
    assert_eq!(guest.get("/job_rows/csv?workflow_id=1").has(200).body.lines().next(), Some(columns));
}
