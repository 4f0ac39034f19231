//! Three users send random requests at once to a server that is killed now and then.
//!
//! `WEFT_TEST_SEED` chooses other requests. The order in which they meet is up to the machine.

mod history;
mod requests;

use std::{
    collections::BTreeMap,
    path::Path,
    sync::{
        Mutex, RwLock,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    thread,
};

use fastrand::Rng;
use serde_json::{Value, json};
use sqlx::Connection;
use weft_engine::Engine;
use weft_model::WorkflowId;
use weft_store::{JournalMode, Store};

use self::{
    history::{History, Span},
    requests::{JOB_FIELDS, Known, Needs, Request, USERS, WORKFLOW_FIELDS, workflow_of},
};
use super::{PASSWORD, Team, http::Http};
use crate::harness::{Signal, text, wait_until};

const REQUESTS_EACH: u64 = 250;
const KILLS: u64 = 5;

struct Exchange {
    user: usize,
    request: Request,
    span: Span,
    /// The status and the body, unless the server was killed first.
    reply: Option<(u16, Value)>,
}

#[derive(Default)]
struct Crowd {
    /// Locked while the server restarts.
    url: RwLock<String>,
    tokens: Vec<String>,
    folder: String,
    clock: AtomicU64,
    requests_done: AtomicU64,
    /// With their jobs. The last few are the ones in use, so that the users meet.
    workflows: Mutex<Vec<(Known, Vec<Known>)>>,
    exchanges: Mutex<Vec<Exchange>>,
}

fn known(record: &Value) -> Known {
    Known { id: record["id"].as_i64().unwrap(), name: text(&record["name"]) }
}

impl Crowd {
    fn act_as(&self, user: usize, mut random: Rng) {
        for _ in 0..REQUESTS_EACH {
            let request = self.choose(user, &mut random);
            let (method, route, record) = (request.method, request.route.clone(), request.record.clone());
            match (method, route.as_str(), self.send(user, request)) {
                ("POST", "/specs", Some(reply)) => {
                    let workflow = known(&reply["workflow"]);
                    let list = Request::new(
                        "GET",
                        format!("/jobs?workflow_id={}", workflow.id),
                        Value::Null,
                        &record,
                    );
                    let page = self.send(user, list).unwrap_or_default();
                    let jobs = page["items"].as_array().into_iter().flatten().map(known).collect();
                    self.workflows.lock().unwrap().push((workflow, jobs));
                }
                ("POST", "/jobs", Some(job)) => {
                    let mut workflows = self.workflows.lock().unwrap();
                    let own =
                        workflows.iter_mut().find(|(workflow, _)| workflow.name == workflow_of(&record));
                    own.into_iter().for_each(|(_, jobs)| jobs.push(known(&job)));
                }
                ("DELETE", _, Some(deleted)) => {
                    self.workflows.lock().unwrap().retain(|(workflow, _)| deleted["name"] != workflow.name);
                }
                _ => {}
            }
            self.requests_done.fetch_add(1, SeqCst);
        }
    }

    fn choose(&self, user: usize, random: &mut Rng) -> Request {
        let (workflows, serial) = (self.workflows.lock().unwrap(), self.clock.fetch_add(1, SeqCst));
        let in_use = &workflows[workflows.len().saturating_sub(2)..];
        match random.choice(in_use).filter(|_| random.u8(..40) > 0) {
            None => requests::create(random, user, serial, &self.folder),
            Some((workflow, jobs)) => match random.choice(jobs).filter(|_| random.bool()) {
                Some(job) => requests::on_job(random, serial, workflow.id, job),
                None => requests::on_workflow(random, user, serial, workflow),
            },
        }
    }

    /// Gives the body of a success.
    fn send(&self, user: usize, request: Request) -> Option<Value> {
        let http = Http::new(&self.url.read().unwrap()).bearer(&self.tokens[user]);
        let sent = self.clock.fetch_add(1, SeqCst);
        let reply = http.try_send(request.method, &request.route, &request.body).ok();
        let reply = reply.and_then(|reply| Some((reply.status, serde_json::from_str(&reply.body).ok()?)));
        let span = Span { sent, ended: self.clock.fetch_add(1, SeqCst) };
        self.exchanges.lock().unwrap().push(Exchange { user, request, span, reply: reply.clone() });
        reply.filter(|(status, _)| *status == 200).map(|(_, body)| body)
    }
}

fn history_of(exchanges: &[Exchange]) -> History {
    let mut history = History::default();
    for Exchange { request, span, reply, .. } in exchanges {
        if reply.as_ref().is_none_or(|(status, _)| *status == 200) {
            for (record, field, value) in &request.writes {
                history.note(record, field, value.clone(), *span, reply.is_some());
            }
            if request.may_resume {
                history.note(&request.record, "is_paused", json!(false), *span, false);
            }
        }
    }
    history
}

/// Where a record shows a value that no write explains, or lacks one that was acknowledged.
fn misreadings(history: &History, record: &Value, during: Span) -> Vec<String> {
    let name = text(&record["name"]);
    let is_workflow = name == workflow_of(&name);
    let fields = if is_workflow { &WORKFLOW_FIELDS[..] } else { &JOB_FIELDS };
    let mut seen: Vec<_> = fields.iter().map(|field| (*field, record[field].clone())).collect();
    seen.push(("exists", json!(true)));
    let groups = record["access_groups"].as_array();
    seen.extend(
        groups.into_iter().flat_map(|groups| USERS.map(|user| (user, json!(groups.contains(&json!(user)))))),
    );
    let fault = |(field, value): (&str, Value)| {
        let possible = history.possible(&name, field, during);
        let is_explained = possible.contains(&&value) || (value == false && possible.contains(&&Value::Null));
        (!is_explained)
            .then(|| format!("{field} of {name} is {value} in {during:?}, and none of {possible:?}"))
    };
    seen.into_iter().filter_map(fault).collect()
}

fn faults_of(exchange: &Exchange, history: &History) -> Vec<String> {
    let Exchange { user, request, span, reply } = exchange;
    let Some((status, body)) = reply else { return Vec::new() };
    let (user, workflow) = (USERS[*user], workflow_of(&request.record));
    let may_own = history.may_be(workflow, "user", &json!(user), *span);
    let may_operate = may_own || history.may_be(workflow, user, &json!(true), *span);
    // Naming the owner that it has already is no hand-over.
    let before = Span { ended: span.sent, ..*span };
    let may_be_no_change = request.body["user"].is_string()
        && (history.may_be(workflow, "user", &request.body["user"], before)
            || history
                .possible(workflow, "user", *span)
                .iter()
                .filter(|it| ***it == request.body["user"])
                .count()
                > 1);
    let is_allowed = match request.needs {
        Needs::Nothing => true,
        Needs::Operate => may_operate,
        Needs::Own => may_own || (may_operate && may_be_no_change),
    };
    match status {
        200 if !is_allowed => vec![format!("{user} got through with {request:?} in {span:?}")],
        200 if request.method == "GET" && body["name"].is_string() => misreadings(history, body, *span),
        200 | 403 | 404 | 409 | 422 => Vec::new(),
        _ => vec![format!("{request:?} gave {status}: {body}")],
    }
}

/// Compares all that the server holds with the history. Gives the faults and the workflows.
fn read_back(admin: &Http, history: &History) -> (Vec<String>, Vec<WorkflowId>) {
    let items = |route: &str| admin.get(route).ok()["items"].as_array().unwrap().clone();
    let workflows = items("/workflows");
    let jobs = workflows.iter().flat_map(|workflow| items(&format!("/jobs?workflow_id={}", workflow["id"])));
    let stored: BTreeMap<_, _> = jobs.chain(workflows.clone()).map(|it| (text(&it["name"]), it)).collect();
    let mut faults: Vec<_> =
        stored.values().flat_map(|it| misreadings(history, it, Span::AFTERWARDS)).collect();
    for record in history.records().filter(|record| !stored.contains_key(*record)) {
        let workflow = workflow_of(record);
        let possible = history.possible(record, "exists", Span::AFTERWARDS);
        // A job of the spec is there with its workflow, also if nobody heard that it was made.
        let is_of_spec = record != workflow && record.ends_with(char::is_alphabetic);
        let may_be_gone =
            possible.iter().any(|exists| **exists == false || (exists.is_null() && !is_of_spec));
        if !may_be_gone && (record == workflow || stored.contains_key(workflow)) {
            faults.push(format!("{record} is lost"));
        }
    }
    (faults, workflows.iter().map(|workflow| WorkflowId(known(workflow).id)).collect())
}

/// Recounts what the store and the engine keep step by step.
#[tokio::main(flavor = "current_thread")]
async fn audit(database: &Path, workflows: &[WorkflowId]) {
    let store = Store::open(database, JournalMode::Local).await.unwrap();
    store.check_integrity().await.unwrap();
    let (workers, last_worker_id) = store.load_workers().await.unwrap();
    let mut engine = Engine::new(0, 1000, last_worker_id);
    workers.into_iter().for_each(|worker| engine.load_worker(worker));
    for &workflow in workflows {
        engine.load_workflow(store.load_workflow(workflow, 0).await.unwrap());
    }
    engine.audit();
    store.close().await;

    let recount = "
        WITH shown AS (SELECT id FROM workflows WHERE is_visible), actual AS (
            SELECT j.workflow_id, j.group_id, j.status, count(*), coalesce(sum(r.finished_at - r.started_at), 0)
            FROM jobs j LEFT JOIN results r ON r.id = j.result_id WHERE j.workflow_id IN shown GROUP BY 1, 2, 3
        ), kept AS (
            SELECT workflow_id, group_id, status, jobs, exec_ms FROM group_counts
            WHERE (jobs OR exec_ms) AND workflow_id IN shown
        )
        SELECT (SELECT count(*) FROM (SELECT * FROM actual EXCEPT SELECT * FROM kept)),
               (SELECT count(*) FROM (SELECT * FROM kept EXCEPT SELECT * FROM actual)),
               (SELECT count(*) FROM jobs WHERE workflow_id IN shown AND result_id NOT IN (SELECT id FROM results))";
    let mut connection = sqlx::SqliteConnection::connect(&database.to_string_lossy()).await.unwrap();
    let mistakes: (i64, i64, i64) = sqlx::query_as(recount).fetch_one(&mut connection).await.unwrap();
    assert_eq!(
        mistakes,
        (0, 0, 0),
        "counts that are missing, counts that are wrong, and results that are gone"
    );
}

#[test]
fn every_acknowledged_change_survives_and_nobody_touches_what_is_not_theirs() {
    let seed = std::env::var("WEFT_TEST_SEED").map_or(16, |seed| seed.parse().unwrap());
    let mut random = Rng::with_seed(seed);
    let team = Team::start("");
    let tokens = USERS.map(|name| {
        team.admin
            .post("/users", json!({"name": name, "password": PASSWORD, "may_use_server": name != "cy"}))
            .ok();
        team.group(name, &[name]);
        text(&team.stranger().basic(name, PASSWORD).post("/tokens", json!({"name": "tests"})).ok()["token"])
    });
    let Team { mut server, sandbox, .. } = team;
    let crowd = Crowd {
        url: server.url.clone().into(),
        tokens: tokens.into(),
        folder: sandbox.path("").display().to_string(),
        ..Crowd::default()
    };

    let server = thread::scope(|scope| {
        let users = [0, 1, 2].map(|user| {
            let (crowd, random) = (&crowd, random.fork());
            scope.spawn(move || crowd.act_as(user, random))
        });
        for kill in 1..=KILLS {
            let moment = kill * REQUESTS_EACH * USERS.len() as u64 / KILLS - random.u64(..20);
            wait_until("the users have come that far", || {
                crowd.requests_done.load(SeqCst) >= moment || users.iter().all(|user| user.is_finished())
            });
            let mut url = crowd.url.write().unwrap();
            drop(server);
            server = sandbox.server("");
            url.clone_from(&server.url);
        }
        server
    });

    let exchanges = crowd.exchanges.into_inner().unwrap();
    let history = history_of(&exchanges);
    let (mut faults, workflows) = read_back(&Http::new(&server.url).bearer(&server.token), &history);
    faults.extend(exchanges.iter().flat_map(|exchange| faults_of(exchange, &history)));
    assert!(faults.is_empty(), "with the seed {seed}:\n{}", faults.join("\n"));
    let count =
        |status| exchanges.iter().filter(|it| it.reply.as_ref().is_some_and(|it| it.0 == status)).count();
    assert!(count(200) > 100 && count(403) > 10, "too little was tried: {} and {}", count(200), count(403));

    server.process.signal(Signal::TERM);
    server.process.wait().with_code(0);
    audit(&sandbox.path("weft_output/weft.db"), &workflows);
}
