//! Random requests, each with the right that it takes and what it writes.

use fastrand::Rng;
use serde_json::{Value, json};

pub const USERS: [&str; 3] = ["ada", "bob", "cy"];
pub const WORKFLOW_FIELDS: [&str; 4] = ["description", "project", "user", "is_paused"];
pub const JOB_FIELDS: [&str; 3] = ["priority", "invocation_script", "command"];

/// Each user is the one member of a group of their name.
pub fn group_of(user: usize) -> usize {
    user + 2
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Needs {
    Nothing,
    Operate,
    Own,
}

/// A workflow or a job. No name is used twice, and that of a job is its workflow's, a dot and more.
#[derive(Clone, Debug)]
pub struct Known {
    pub id: i64,
    pub name: String,
}

pub fn workflow_of(record: &str) -> &str {
    record.split('.').next().unwrap()
}

#[derive(Debug)]
pub struct Request {
    pub method: &'static str,
    pub route: String,
    pub body: Value,
    pub needs: Needs,
    /// The name of the record that it makes, reads or acts on.
    pub record: String,
    /// A record, a field and the new value.
    pub writes: Vec<(String, String, Value)>,
    /// Starting a run and canceling one end a pause, unless there is nothing to do.
    pub may_resume: bool,
}

impl Request {
    pub fn new(method: &'static str, route: String, body: Value, record: &str) -> Self {
        Self {
            method,
            route,
            body,
            needs: Needs::Operate,
            record: record.to_owned(),
            writes: Vec::new(),
            may_resume: false,
        }
    }

    fn needing(self, needs: Needs) -> Self {
        Self { needs, ..self }
    }

    fn writing(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.writes.push((self.record.clone(), field.to_owned(), value.into()));
        self
    }

    fn edit(route: String, record: &str, field: &str, value: Value) -> Self {
        Self::new("PUT", route, json!({ field: value }), record).writing(field, value)
    }

    fn making_job(mut self, name: &str) -> Self {
        let fields = [("exists", json!(true)), ("priority", json!(0)), ("command", json!("true"))];
        self.writes.extend(fields.map(|(field, value)| (name.to_owned(), field.to_owned(), value)));
        self
    }
}

/// `serial` is a number that no other request has.
pub fn create(random: &mut Rng, user: usize, serial: u64, folder: &str) -> Request {
    let name = format!("w{serial}");
    let groups: Vec<_> = USERS.into_iter().filter(|_| random.u8(..4) > 0).collect();
    let jobs = ["a", "b", "c"].map(|job| format!("{name}.{job}"));
    let job = |at: usize| json!({"name": jobs[at], "command": "true", "depends_on": jobs[..at.min(1)]});
    let spec = json!({"name": name, "access_groups": groups, "jobs": [job(0), job(1), job(2)]});
    let body =
        json!({"spec": {"name": "spec.json", "text": spec.to_string()}, "submission_directory": folder});
    let request = Request::new("POST", "/specs".to_owned(), body, &name).needing(Needs::Nothing);
    let request = request.writing("exists", true).writing("user", USERS[user]).writing("is_paused", false);
    let request = groups.iter().fold(request, |request, group| request.writing(group, true));
    jobs.iter().fold(request, |request, job| request.making_job(job))
}

pub fn on_workflow(random: &mut Rng, user: usize, serial: u64, Known { id, name }: &Known) -> Request {
    let route = format!("/workflows/{id}");
    let control = |method, verb: &str| Request::new(method, format!("{route}/{verb}"), json!({}), name);
    let run_control = |method, verb| Request { may_resume: true, ..control(method, verb) };
    let other = (user + random.usize(1..USERS.len())) % USERS.len();
    let grant = format!("{route}/access_groups/{}", group_of(other));
    match random.u8(..33) {
        0..3 => Request::edit(route, name, "description", json!(format!("text {serial}"))),
        3..6 => Request::edit(route, name, "project", json!(format!("project {serial}"))),
        6..8 => Request::edit(route, name, "user", json!(USERS[other])).needing(Needs::Own),
        8..11 => {
            Request::new("PUT", grant, Value::Null, name).needing(Needs::Own).writing(USERS[other], true)
        }
        11..13 => {
            Request::new("DELETE", grant, Value::Null, name).needing(Needs::Own).writing(USERS[other], false)
        }
        13..17 => {
            let job = format!("{name}.{serial}");
            let body = json!({"workflow_id": id, "name": job, "command": "true"});
            Request::new("POST", "/jobs".to_owned(), body, &job).making_job(&job)
        }
        17..21 => run_control("POST", "run"),
        21 => run_control("POST", "initialize"),
        22..24 => run_control("POST", "rerun"),
        24 => run_control("PUT", "cancel"),
        25 => control("POST", "pause").writing("is_paused", true),
        26..28 => control("POST", "resume").writing("is_paused", false),
        28..30 => Request::new("DELETE", format!("/results?workflow_id={id}"), Value::Null, name),
        30..32 => Request::new("GET", route, Value::Null, name),
        _ => Request::new("DELETE", route, Value::Null, name).needing(Needs::Own).writing("exists", false),
    }
}

pub fn on_job(random: &mut Rng, serial: u64, workflow: i64, Known { id, name }: &Known) -> Request {
    let route = format!("/jobs/{id}");
    match random.u8(..16) {
        0..3 => Request::edit(route, name, "priority", json!(serial)),
        3..6 => Request::edit(route, name, "invocation_script", json!(format!("env SERIAL={serial}"))),
        6..9 => Request::edit(route, name, "command", json!(format!("exit {} # {serial}", serial % 2))),
        9..13 => Request::new("GET", route, Value::Null, name),
        13..15 => {
            let verb = ["retry", "cancel", "reset"][random.usize(..3)];
            let body = json!({"verb": verb, "job_ids": [id]});
            Request::new("POST", format!("/workflows/{workflow}/control_jobs"), body, name)
        }
        _ => Request::new("DELETE", route, Value::Null, name).writing("exists", false),
    }
}
