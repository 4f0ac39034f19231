//! Workers and servers that die, freeze or stay away.

use serde_json::Value;

use crate::harness::{Process, Sandbox, Server, Signal, text, wait_until};

const SERVER: &str = "--no-worker --lease-seconds 3";

/// Notes its processes in `pids`, and ends once the file `go` exists.
const GATED_JOB: &str = "
name: gated
failure_handlers:
  - {name: twice, rules: [{exit_codes: [7], max_retries: 2}]}
jobs:
  - name: gated
    failure_handler: twice
    command: |
      (setsid sleep 600 & echo $! >> pids); echo $$ >> pids
      until [ -e go ]; do sleep 0.05; done
      echo $TORC_ATTEMPT_ID >> finished
      [ -e failed_once ] || [ ! -e fail_once ] || { touch failed_once; exit 7; }
";

/// Starts a server, and on it a worker that runs the gated job.
fn start_gated_job(sandbox: &Sandbox, settings: &str) -> (Server, i64, Process) {
    let server = sandbox.server(SERVER);
    let workflow = sandbox.create(&format!("{GATED_JOB}{settings}"));
    sandbox.ok(&format!("workflows init {workflow}"));
    let worker = sandbox.spawn(&format!("worker {workflow}"));
    wait_until("the job has started", || sandbox.lines("pids").len() == 2);
    sandbox.wait_for_status(workflow, "gated", "running");
    (server, workflow, worker)
}

pub fn is_running(pid: &str) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/status")).is_ok_and(|status| !status.contains("zombie"))
}

fn reasons(attempts: &[Value]) -> Vec<String> {
    attempts.iter().map(|attempt| text(&attempt["reason"])).collect()
}

fn journals(sandbox: &Sandbox) -> usize {
    std::fs::read_dir(sandbox.path("weft_output/offline_journal")).map_or(0, Iterator::count)
}

#[test]
fn a_worker_finds_a_restarted_server_and_hands_in_what_it_kept() {
    let sandbox = Sandbox::new();
    let (server, workflow, worker) = start_gated_job(&sandbox, "");
    drop(server);
    sandbox.write("go", "");
    wait_until("the result is in the journal", || journals(&sandbox) == 1);

    let _server = sandbox.server("--no-worker");
    worker.wait().with_code(0).says("the workflow is complete");
    assert_eq!(reasons(&sandbox.attempts(workflow, "gated")), ["exited"]);
    assert_eq!((sandbox.lines("finished").len(), journals(&sandbox)), (1, 0));
}

#[test]
fn a_job_outlives_its_workers_timeout_and_its_result_is_reconciled_once() {
    let sandbox = Sandbox::new();
    let no_wait = "compute_node_wait_for_healthy_database_minutes: 0";
    let (server, workflow, mut worker) = start_gated_job(&sandbox, no_wait);
    drop(server);
    wait_until("the worker misses the server", || worker.stderr().contains("cannot reach the server"));
    assert!(!worker.has_ended() && sandbox.lines("pids").iter().all(|pid| is_running(pid)));

    sandbox.write("go", "");
    let reconcile = format!("workflows reconcile {workflow} 1");
    worker.wait().with_code(1).says(&format!("weft {reconcile}"));
    let _server = sandbox.server("--no-worker");
    assert_eq!(sandbox.json(&reconcile)["accepted"], 1);
    assert_eq!(sandbox.json(&reconcile)["accepted"], 0);
    assert_eq!(sandbox.statuses(workflow)["gated"], "completed");
    assert_eq!(reasons(&sandbox.attempts(workflow, "gated")), ["exited"]);
}

#[test]
fn a_worker_notices_a_server_that_has_gone_silent() {
    let sandbox = Sandbox::new();
    let (server, workflow, worker) = start_gated_job(&sandbox, "");
    server.process.signal(Signal::STOP);
    wait_until("the worker hangs up", || worker.stderr().contains("lost the connection"));
    server.process.signal(Signal::CONT);
    wait_until("the worker is back", || worker.stderr().contains("connected again"));

    sandbox.write("go", "");
    worker.wait().with_code(0);
    assert_eq!(sandbox.statuses(workflow)["gated"], "completed");
    assert_eq!(sandbox.lines("finished"), ["1"]);
}

#[test]
fn a_killed_workers_job_dies_with_it_and_runs_elsewhere_with_its_retry_unspent() {
    let sandbox = Sandbox::new();
    let (_server, workflow, worker) = start_gated_job(&sandbox, "");
    worker.signal(Signal::KILL);
    wait_until("the job's processes are gone", || !sandbox.lines("pids").iter().any(|pid| is_running(pid)));

    sandbox.write("fail_once", "");
    sandbox.write("go", "");
    sandbox.ok(&format!("worker {workflow}"));
    assert_eq!(reasons(&sandbox.attempts(workflow, "gated")), ["worker_lost", "exited", "exited"]);
    assert_eq!(sandbox.statuses(workflow)["gated"], "completed");
}

#[test]
fn a_frozen_worker_that_wakes_stops_the_attempt_that_went_to_another() {
    let sandbox = Sandbox::new();
    let (_server, workflow, frozen) = start_gated_job(&sandbox, "");
    frozen.signal(Signal::STOP);
    let other = sandbox.spawn(&format!("worker {workflow}"));
    wait_until("the job has started again", || sandbox.lines("pids").len() == 4);

    frozen.signal(Signal::CONT);
    let pids = sandbox.lines("pids");
    wait_until("the first attempt is gone", || !pids[..2].iter().any(|pid| is_running(pid)));
    assert!(pids[2..].iter().all(|pid| is_running(pid)));
    sandbox.write("go", "");
    other.wait().with_code(0);
    frozen.wait().with_code(0);
    assert_eq!(sandbox.lines("finished"), ["2"]);
    assert_eq!(reasons(&sandbox.attempts(workflow, "gated")), ["worker_lost", "exited"]);
}

#[test]
fn a_frozen_workers_late_result_changes_nothing() {
    let sandbox = Sandbox::new();
    let (_server, workflow, frozen) = start_gated_job(&sandbox, "");
    frozen.signal(Signal::STOP);
    sandbox.write("fail_once", "");
    sandbox.write("go", "");
    sandbox.wait_for_file("failed_once");
    sandbox.ok(&format!("worker {workflow}"));
    let before = sandbox.attempts(workflow, "gated");

    frozen.signal(Signal::CONT);
    frozen.wait().with_code(0);
    assert_eq!(reasons(&before), ["worker_lost", "exited"]);
    assert_eq!(sandbox.attempts(workflow, "gated"), before);
    assert_eq!(sandbox.statuses(workflow)["gated"], "completed");
}

#[test]
fn a_job_that_takes_its_worker_down_five_times_fails_with_that_reason() {
    let sandbox = Sandbox::new();
    let _server = sandbox.server("--no-worker --lease-seconds 2");
    let workflow = sandbox.create(
        "
name: poison
jobs:
  - name: poison
    command: read -r _ _ _ worker _ < /proc/$PPID/stat; kill -9 $worker; sleep 600
",
    );
    sandbox.ok(&format!("workflows init {workflow}"));
    for _ in 0..5 {
        assert_eq!(sandbox.run(&format!("worker {workflow}")).code, None);
    }
    sandbox.wait_for_status(workflow, "poison", "failed");
    let attempts = sandbox.attempts(workflow, "poison");
    assert_eq!(reasons(&attempts), ["worker_lost"; 5]);
    assert!(text(&attempts[4]["message"]).contains("lost 5 times"));
}

#[test]
fn a_worker_says_what_keeps_it_from_the_server() {
    let sandbox = Sandbox::new();
    let server = sandbox.server(SERVER);
    sandbox.write("right", &server.token);
    sandbox.write("wrong", "not-the-token");
    let worker = |flags: &str| sandbox.fails(&format!("worker 99 --url {} {flags}", server.url));
    worker("--token-file wrong").says("does not accept its token");
    worker("--token-file absent").says("cannot read the token file");
    worker("--token-file right").says("refused").says("99");
    worker("--token-file right --per-node").says("only inside a Slurm allocation");
}
