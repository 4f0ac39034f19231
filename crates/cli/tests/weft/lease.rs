//! One server for each database, on one host, and nothing of one database taken for another's.

use std::fs::{self, File};

use rustix::process::{Pid, kill_process};
use serde_json::{Value, json};

use crate::harness::{Sandbox, Signal, text, wait_until};

pub const ONE_JOB: &str = "{name: w, jobs: [{name: a, command: 'true'}]}";
pub const GATED: &str =
    "{name: gated, jobs: [{name: a, command: 'echo once >> started; until [ -e go ]; do sleep 0.05; done'}]}";

/// The address file, or null.
pub fn holder(sandbox: &Sandbox) -> Value {
    serde_json::from_str(&sandbox.read("weft_output/weft.db.server")).unwrap_or_default()
}

pub fn signal_holder(sandbox: &Sandbox, signal: Signal) {
    let pid = holder(sandbox)["pid"].as_i64().unwrap();
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

#[test]
fn runs_outlive_a_holder_that_is_killed_and_the_last_one_closes_the_database() {
    let sandbox = Sandbox::new();
    let runs = [1, 2].map(|_| sandbox.spawn(&format!("run {}", sandbox.create(GATED))));
    wait_until("both jobs run", || sandbox.lines("started").len() == 2);
    let first = holder(&sandbox);
    signal_holder(&sandbox, Signal::KILL);
    wait_until("another serves", || ![&Value::Null, &first].contains(&&holder(&sandbox)));

    sandbox.write("go", "");
    for run in runs {
        run.wait().with_code(0);
    }
    assert_eq!((sandbox.lines("started").len(), sandbox.attempts(2, "a").len()), (2, 1));
    wait_until("the lease is gone", || !sandbox.path("weft_output/weft.db.lease").exists());
    assert!(!sandbox.path("weft_output/weft.db-wal").exists());
}

#[test]
fn a_run_succeeds_though_its_own_server_was_replaced_between_two_pings() {
    let sandbox = Sandbox::new();
    sandbox.write("gated.yaml", GATED);
    sandbox.write("short.yaml", GATED.replace("-e go", "-e early"));
    let run = sandbox.spawn("run gated.yaml");
    sandbox.wait_for_file("started");
    run.signal(Signal::STOP);
    signal_holder(&sandbox, Signal::KILL);
    let other = sandbox.spawn("run short.yaml");
    wait_until("both jobs run", || sandbox.lines("started").len() == 2);
    run.signal(Signal::CONT);

    sandbox.write("early", "");
    other.wait().with_code(0);
    sandbox.write("go", "");
    run.wait().with_code(0);
}

#[test]
fn a_restarted_server_gets_its_database_back_from_a_stand_in() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("");
    let run = sandbox.spawn(&format!("run {}", sandbox.create(GATED)));
    sandbox.wait_for_file("started");
    drop(server);
    wait_until("the run has started a server", || holder(&sandbox)["kind"] == "on_demand");
    let _server = sandbox.server("");
    sandbox.write("go", "");
    run.wait().with_code(0);
    assert_eq!(holder(&sandbox)["kind"], "general");
}

#[test]
fn a_silent_holder_is_named_and_waited_for() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("");
    server.process.signal(Signal::STOP);
    let list = sandbox.spawn("workflows list");
    let waiting = format!("Waiting for process {} on ", server.process.pid().as_raw_pid());
    wait_until("it says so", || list.stderr().contains(&waiting));
    server.process.signal(Signal::CONT);
    list.wait().with_code(0);
}

#[test]
fn a_clean_up_of_the_lock_and_the_lease_starts_no_second_server() {
    let sandbox = Sandbox::new();
    let _server = sandbox.server("");
    let before = holder(&sandbox);
    sandbox.script("rm weft_output/weft.db.lock weft_output/weft.db.lease").with_code(0);
    sandbox.create(ONE_JOB);
    assert_eq!(holder(&sandbox), before);
    assert!(sandbox.path("weft_output/weft.db.lease").exists());
}

#[test]
fn a_server_whose_database_is_replaced_acknowledges_nothing_more() {
    let sandbox = Sandbox::new();
    sandbox.ok("--db other.db workflows new -n other");
    let server = sandbox.server("");
    sandbox.create(ONE_JOB);
    fs::rename(sandbox.path("other.db"), sandbox.path("weft_output/weft.db")).unwrap();
    sandbox.fails(&format!("--url {}/?token={} workflows new -n lost", server.url, server.token));
    server.process.wait().with_code(1).says("removed or replaced");
    let workflows = sandbox.items("workflows list");
    assert_eq!((workflows.len(), &workflows[0]["name"]), (1, &json!("other")));
    assert_ne!(sandbox.read("weft_output/weft.db.token").trim(), server.token);
}

#[test]
fn the_lock_of_the_first_release_is_kept_and_respected() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("");
    let lock = File::open(sandbox.path("weft_output/weft.db.lock")).unwrap();
    assert!(lock.try_lock().is_err());
    drop(server);

    lock.lock().unwrap();
    let old = json!({"hostname": "login9", "pid": 1, "url": "http://127.0.0.1:1"});
    sandbox.write("weft_output/weft.db.server", old.to_string());
    let list = sandbox.spawn("workflows list");
    list.wait().with_code(1).says("process 1 on login9");
    assert_eq!(holder(&sandbox), old);
    lock.unlock().unwrap();
    sandbox.ok("workflows list");
}

#[test]
fn a_file_system_without_flock_serves() {
    let mut sandbox = Sandbox::new();
    let strace = "strace -f -qq -o /dev/null --seccomp-bpf -e trace=flock -e inject=flock:error=ENOSYS";
    sandbox.launcher = strace.split(' ').map(str::to_owned).collect();
    sandbox.ok(&format!("run {}", sandbox.create(ONE_JOB)));
}

#[test]
fn a_server_that_a_command_started_serves_no_other_folder() {
    let sandbox = Sandbox::new();
    // This makes the folder's database the one that the user's other commands look at.
    drop(sandbox.server(""));
    let run = sandbox.spawn(&format!("run {}", sandbox.create(GATED)));
    sandbox.wait_for_file("started");
    sandbox.script("mkdir other; cd other; weft create ../spec.yaml").with_code(0).says("workflow 1");
    assert!(sandbox.path("other/weft_output/weft.db").exists());
    sandbox.write("go", "");
    run.wait().with_code(0);
}

#[test]
fn a_copy_of_a_folder_in_use_does_not_lead_to_the_originals_server() {
    let mut sandbox = Sandbox::new();
    sandbox.set_env("WEFT_DATABASE_LEASE_SECONDS", "2");
    let _server = sandbox.server("");
    sandbox.create(ONE_JOB);
    sandbox.script("cp -a weft_output copy").with_code(0);
    sandbox.ok("--db copy/weft.db create spec.yaml");
    assert_eq!(
        [sandbox.items("--db copy/weft.db workflows list").len(), sandbox.items("workflows list").len()],
        [2, 1]
    );
}

#[test]
fn two_databases_keep_their_logs_apart_in_one_output_folder() {
    let sandbox = Sandbox::new();
    for name in ["first", "second"] {
        sandbox.ok(&format!("--db {name}.db exec -- echo of the {name}"));
    }
    for name in ["first", "second"] {
        sandbox.ok(&format!("--db {name}.db logs job1")).says(&format!("of the {name}"));
    }
    assert_eq!(sandbox.read("weft_output/job_stdio/job_wf1_j1_r1_a1.o"), "of the first\n");

    fs::remove_dir_all(sandbox.path("weft_output")).unwrap();
    sandbox.ok("--db third.db exec -- echo of the third");
    sandbox.run("--db first.db logs job1").says("another database's");
}

#[test]
fn a_journal_is_reconciled_only_into_its_own_database() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "spec.yaml",
        GATED.replace("name: gated", "name: gated, compute_node_wait_for_healthy_database_minutes: 0"),
    );
    for database in ["other", "own"] {
        sandbox
            .script(&format!(
                "weft --db {database}.db create spec.yaml; weft --db {database}.db workflows init 1"
            ))
            .with_code(0);
    }
    let server = sandbox.server("--db own.db");
    let worker = sandbox.spawn("--db own.db worker 1");
    sandbox.wait_for_file("started");
    drop(server);
    sandbox.write("go", "");
    worker.wait().with_code(1).says("in the journal");

    let foreign = sandbox.ok("-f json --db other.db workflows reconcile 1 1");
    assert_eq!(foreign.says("1 result of another database").json()["total_completions"], 0);
    assert_eq!(sandbox.json("--db own.db workflows reconcile 1 1")["accepted"], 1);
    assert_eq!(text(&sandbox.items("--db own.db jobs list 1")[0]["status"]), "completed");
}
