//! Every route of the OpenAPI document, as every kind of caller, held to `who_may.txt`.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{Member, Team, http::Http};
use crate::harness::{Process, text, wait_until};

const TABLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/weft/team/who_may.txt");
/// Each is planted wherever its kind of text can be.
const SECRETS: [(&str, &str); 3] =
    [("logs", "LOG_SECRET"), ("commands", "COMMAND_SECRET"), ("variables", "VARIABLE_SECRET")];
const NAME: &str = "walked workflow";

fn allowed_callers(who: &str) -> &'static [&'static str] {
    match who {
        "anyone" => &["job", "operator", "owner", "viewer", "link", "other user", "stranger", "revoked link"],
        "anyone-but-link" => {
            &["job", "operator", "owner", "viewer", "other user", "stranger", "revoked link"]
        }
        "known" => &["job", "operator", "owner", "viewer", "link", "other user"],
        "known-but-link" => &["job", "operator", "owner", "viewer", "other user"],
        "person" => &["operator", "owner", "viewer", "other user"],
        "shared" => &["job", "operator", "owner", "viewer", "link"],
        "view" => &["job", "operator", "owner", "viewer"],
        "operate" => &["job", "operator", "owner"],
        "work" => &["operator", "owner"],
        "own" => &["owner"],
        "admin" => &[],
        _ => panic!("who_may.txt: {who:?} is none of the words at its top"),
    }
}

struct Call {
    method: String,
    route: String,
    address: String,
    body: Value,
    allowed: &'static [&'static str],
    /// A refusal may be a 404.
    is_hidden: bool,
}

/// The least that a schema accepts, with 1 for every id.
fn sample(document: &Value, name: &str, schema: &Value) -> Value {
    if let Some(reference) = schema["$ref"].as_str() {
        return sample(document, name, document.pointer(&reference[1..]).unwrap());
    }
    if let Some(parts) = schema["allOf"].as_array() {
        let objects = parts.iter().filter_map(|part| sample(document, name, part).as_object().cloned());
        return Value::Object(objects.flatten().collect());
    }
    match (schema["oneOf"].as_array(), schema["type"].as_str()) {
        (Some(choices), _) => sample(document, name, choices.last().unwrap()),
        _ if schema["enum"].is_array() => schema["enum"][0].clone(),
        (_, Some("integer" | "number")) => json!(1),
        (_, Some("boolean")) => json!(false),
        (_, Some("array")) => json!([sample(document, name, &schema["items"])]),
        (_, Some("string")) if name.ends_with("_time") => json!("2026-01-31T12:00:00Z"),
        (_, Some("string")) => json!(if name == "user_name" { "ada" } else { "sample" }),
        _ => {
            let properties = schema["properties"].as_object().into_iter().flatten();
            let required = schema["required"].as_array().cloned().unwrap_or_default();
            let needed =
                properties.filter(|(key, _)| *key == "workflow_id" || required.contains(&json!(key)));
            let value = |key: &String, schema| {
                if key == "workflow_id" { json!(1) } else { sample(document, key, schema) }
            };
            needed.map(|(key, schema)| (key.clone(), value(key, schema))).collect()
        }
    }
}

fn calls(document: &Value) -> Vec<Call> {
    let mut operations = BTreeMap::new();
    for (route, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            operations.insert((method.to_uppercase(), route.clone()), operation);
        }
    }
    let mut calls = Vec::new();
    for line in std::fs::read_to_string(TABLE)
        .unwrap()
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
    {
        let (line, body) = line.split_once(" = ").map_or((line, None), |(line, body)| (line, Some(body)));
        let [methods, route, who] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            panic!("bad line: {line}")
        };
        for method in methods.split(',') {
            let operation = operations.remove(&(method.to_owned(), route.to_owned()));
            let operation =
                operation.unwrap_or_else(|| panic!("{method} {route} is no route, or is listed twice"));
            let (mut address, mut query) = (route.to_owned(), Vec::new());
            for parameter in
                operation["parameters"].as_array().into_iter().flatten().filter(|it| it["required"] == true)
            {
                let name = text(&parameter["name"]);
                let value = sample(document, &name, &parameter["schema"]).to_string().replace('"', "");
                match parameter["in"] == "path" {
                    true => address = address.replace(&format!("{{{name}}}"), &value),
                    false => query.push(format!("{name}={value}")),
                }
            }
            let schema = operation.pointer("/requestBody/content/application~1json/schema");
            let mut sampled = schema.map_or(Value::Null, |schema| sample(document, "", schema));
            if let (Some(body), Some(fields)) = (body, sampled.as_object_mut()) {
                fields.extend(serde_json::from_str::<serde_json::Map<_, _>>(body).unwrap());
            } else if method == "PUT" && route.ends_with("{id}") {
                sampled = json!({});
            }
            calls.push(Call {
                method: method.to_owned(),
                route: route.to_owned(),
                address: if query.is_empty() { address } else { format!("{address}?{}", query.join("&")) },
                body: sampled,
                allowed: allowed_callers(who.trim_end_matches('?')),
                is_hidden: who.ends_with('?'),
            });
        }
    }
    let missing: Vec<_> = operations.keys().map(|(method, route)| format!("{method} {route}")).collect();
    assert!(missing.is_empty(), "say in team/who_may.txt who may call:\n{}", missing.join("\n"));
    calls
}

/// Workflow 1, with a job that has failed, one that runs, and a record 1 of every kind.
struct Stage {
    worker: Option<Process>,
    callers: BTreeMap<&'static str, Http>,
    owner: Member,
    team: Team,
}

impl Stage {
    fn set(team: Team, calls: &[Call]) -> Self {
        // The walk revokes token 1, so the owner goes on with another.
        let mut owner = team.member("ada");
        let token = text(&owner.http.post("/tokens", json!({"name": "kept"})).ok()["token"]);
        owner.http = owner.http.bearer(&token);
        owner.sandbox.set_env("WEFT_TOKEN", token);
        let (operator, viewer, other) = (team.member("op"), team.member("vi"), team.member("ot"));
        team.group("operators", &["op"]);
        let viewers = team.group("viewers", &["vi"]);
        let command = "echo LOG_$(echo SECRET) >&2; : COMMAND_SECRET";
        let spec = json!({
            "name": NAME,
            "access_groups": ["operators"],
            "env": {"KEY": "VARIABLE_SECRET"},
            "metadata": {"key": "VARIABLE_SECRET"},
            "slurm_defaults": {"comment": "VARIABLE_SECRET"},
            "user_data": [{"name": "input", "data": {"key": "VARIABLE_SECRET"}}],
            "failure_handlers": [{"name": "unused", "rules": [{"exit_codes": [99], "recovery_script": command}]}],
            "slurm_schedulers": [{"name": "unused", "account": "a", "walltime": "1:00:00", "extra": "--comment=VARIABLE_SECRET"}],
            "actions": [{"trigger_type": "on_workflow_start", "action_type": "run_commands", "commands": [command]}],
            "jobs": [
                {"name": "fails", "command": format!("{command}; false"), "invocation_script": "env A=COMMAND_SECRET",
                 "env": {"OWN": "VARIABLE_SECRET"}, "input_user_data": ["input"]},
                {"name": "runs", "command": "echo $WEFT_API_URL > draft; mv draft url; exec sleep 600"},
            ],
        });
        owner.sandbox.create(&spec.to_string());
        owner.http.put(&format!("/workflows/1/access_groups/{viewers}?permission=view"), Value::Null).ok();
        let share = || team.guest(&owner.http.post("/shares", json!({"workflow_id": 1})).ok());
        let callers = BTreeMap::from([
            ("link", share()),
            ("revoked link", share()),
            ("stranger", team.stranger()),
            ("owner", owner.http.clone()),
            ("operator", operator.http),
            ("viewer", viewer.http),
            ("other user", other.http),
        ]);
        owner.http.delete("/shares/2").ok();
        owner.http.post("/workflows/1/initialize_jobs?async=true", Value::Null).has(202);
        wait_until("task 1 has ended", || owner.http.get("/tasks/1").ok()["status"] == "succeeded");
        let mut stage = Self { worker: None, callers, owner, team };
        stage.keep_a_job_running();
        stage.owner.sandbox.wait_for_status(1, "fails", "failed");
        let quoting = json!({"category": "note", "text": SECRETS.map(|(_, secret)| secret)});
        stage.owner.http.post("/events", json!({"workflow_id": 1, "data": quoting})).ok();
        for call in calls.iter().filter(|call| call.method == "POST") {
            let first = format!("{}/1", call.route);
            if calls.iter().any(|other| other.address == first) && stage.owner.http.get(&first).status == 404
            {
                // Where this fails, the walk finds no record to be refused.
                stage.owner.http.send("POST", &call.address, &call.body);
            }
        }
        stage
    }

    /// A job's token ends with its attempt, which some routes cut short.
    fn keep_a_job_running(&mut self) {
        if self.callers.get("job").is_some_and(|job| job.get("/ping").status == 200) {
            return;
        }
        let sandbox = &self.owner.sandbox;
        self.team.admin.put("/workflows/1/cancel", Value::Null).ok();
        self.worker = None;
        let _ = std::fs::remove_file(sandbox.path("url"));
        self.team.admin.put("/workflows/1/limits", json!({"max_running_jobs": 0})).ok();
        self.team.admin.post("/workflows/1/resume", Value::Null).ok();
        wait_until("a new run starts", || {
            self.team.admin.post("/workflows/1/initialize", json!({"force": true})).status == 200
        });
        self.worker = Some(sandbox.spawn("worker 1 --persistent --num-cpus 4"));
        sandbox.wait_for_file("url");
        // Past the worker's relay, which ends with the worker.
        let address = sandbox.read("url");
        let token = address.trim().split_once("/t/").unwrap().1;
        self.callers.insert("job", Http::new(&format!("{}/t/{token}", self.team.server.url)));
    }
}

#[test]
fn every_route_is_held_to_the_table() {
    let team = Team::start("--no-worker");
    let mut calls = calls(&team.stranger().get("/openapi.json").ok());
    let mut stage = Stage::set(team, &calls);
    let mut faults = Vec::new();

    for (call, (name, caller)) in
        calls.iter().flat_map(|call| stage.callers.iter().map(move |caller| (call, caller)))
    {
        let is_allowed = call.allowed.contains(name);
        if is_allowed && call.method != "GET" {
            continue;
        }
        let reply = caller.send(&call.method, &call.address, &call.body);
        let is_right = match (is_allowed, *name) {
            (true, _) => ![401, 403, 500].contains(&reply.status),
            (false, "stranger" | "revoked link") => reply.status == 401,
            (false, _) => reply.status == 403 || (call.is_hidden && reply.status == 404),
        };
        let leaks = match *name {
            "link" => reply.body.contains("_SECRET"),
            "stranger" | "revoked link" | "other user" => {
                reply.body.contains("_SECRET") || reply.body.contains(NAME)
            }
            _ => false,
        };
        if !is_right || leaks {
            faults.push(format!(
                "{} {} as {name}: {} {:.300}",
                call.method, call.address, reply.status, reply.body
            ));
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
    each_tick_shows_only_its_own(&stage, &calls);
    refusals_come_before_the_body(&stage, &calls);
    a_link_gets_every_field_that_a_viewer_does(&stage, &calls);

    // What is allowed changes the stage, so it comes last, and the workflow's own deletion last of all.
    calls.retain(|call| call.method != "GET");
    calls.sort_by_key(|call| {
        (call.method == "DELETE", call.method == "DELETE" && call.route == "/workflows/{id}")
    });
    for (call, name) in calls.iter().flat_map(|call| call.allowed.iter().map(move |name| (call, *name))) {
        if name == "job" {
            stage.keep_a_job_running();
        }
        let reply = stage.callers[name].send(&call.method, &call.address, &call.body);
        if [401, 403, 500].contains(&reply.status) {
            faults.push(format!(
                "{} {} as {name}: {} {:.300}",
                call.method, call.address, reply.status, reply.body
            ));
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

/// Where the path names the workflow, that holds for everyone. Elsewhere it holds for those who may send such a
/// body for nothing at all.
fn refusals_come_before_the_body(stage: &Stage, calls: &[Call]) {
    let token = stage.owner.http.post("/tokens", json!({"name": "reader", "is_read_only": true})).ok();
    let reader = stage.owner.http.bearer(&text(&token["token"]));
    let mut faults = Vec::new();
    for call in calls.iter().filter(|call| call.method != "GET" && !call.body.is_null()) {
        // A viewer may ask for a dry run of a recovery, and anyone may sign in.
        if call.route.ends_with("/recover") || call.route.starts_with("/sign_") {
            continue;
        }
        let is_of_workflow = ["/workflows/{id}", "/jobs/{id}", "/files/{id}", "/user_data/{id}"]
            .iter()
            .any(|start| call.route.starts_with(start));
        let is_refused = |name: &str| match name {
            _ if call.allowed.contains(&name) => false,
            "viewer" | "other user" => is_of_workflow,
            "job" => call.allowed == allowed_callers("person"),
            _ => ["stranger", "link", "revoked link"].contains(&name),
        };
        let refused = stage.callers.iter().filter(|(name, _)| is_refused(name));
        for (name, caller) in refused.chain([(&"read-only token", &reader)]) {
            // A body this long is over every limit, so whoever gets past the check of rights hears of that.
            let reply = caller.without_body(&call.method, &call.address, 1 << 40);
            if ![401, 403].contains(&reply.status) {
                faults.push(format!("{} {} as {name}: {}", call.method, call.address, reply.status));
            }
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

fn each_tick_shows_only_its_own(stage: &Stage, calls: &[Call]) {
    for (tick, own_secret) in SECRETS {
        let share =
            stage.owner.http.post("/shares", json!({"workflow_id": 1, "includes": {tick: true}})).ok();
        let guest = stage.team.guest(&share);
        let reads = calls.iter().filter(|call| call.method == "GET");
        let seen: String = reads.map(|call| guest.get(&call.address).body).collect();
        for (_, secret) in SECRETS {
            assert_eq!(seen.contains(secret), secret == own_secret, "{secret} with only {tick} ticked");
        }
    }
}

/// The path of every field, without the positions in lists.
fn field_paths(place: &str, value: &Value) -> BTreeSet<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(|item| field_paths(place, item)).collect(),
        Value::Object(fields) => {
            let paths = fields.iter().map(|(name, value)| (format!("{place}.{name}"), value));
            paths.flat_map(|(path, value)| field_paths(&path, value).into_iter().chain([path])).collect()
        }
        _ => BTreeSet::new(),
    }
}

/// The dashboard decodes both replies into one type, so a private field must be blank and not absent.
fn a_link_gets_every_field_that_a_viewer_does(stage: &Stage, calls: &[Call]) {
    let includes = json!({"logs": true, "commands": true, "variables": true});
    let share = stage.owner.http.post("/shares", json!({"workflow_id": 1, "includes": includes})).ok();
    let guest = stage.team.guest(&share);
    let mut missing = Vec::new();
    let is_shared =
        |call: &&Call| call.method == "GET" && call.allowed.contains(&"link") && call.route != "/whoami";
    for call in calls.iter().filter(is_shared) {
        let [all, shown] = [&stage.callers["viewer"], &guest].map(|caller| {
            field_paths(
                &call.route,
                &serde_json::from_str(&caller.get(&call.address).body).unwrap_or_default(),
            )
        });
        missing.extend(all.difference(&shown).cloned());
    }
    assert!(missing.is_empty(), "list these in the server's access/disclosure/records.rs: {missing:#?}");
}
