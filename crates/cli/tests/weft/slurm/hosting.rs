//! `weft submit --server-in-allocation`, on a cluster whose login host and nodes have networks of their own.

use serde_json::{Value, json};

use super::{UNTIL_GO, action, scheduler, spec, split_sandbox};
use crate::harness::{Sandbox, Server, text, wait_until};

/// The allocations inherit a worker host that is not theirs.
fn login_sandbox() -> Sandbox {
    let mut sandbox = split_sandbox();
    sandbox.set_env("WEFT_WORKER_HOST", "10.0.0.1");
    sandbox
}

/// Who holds the database, or null.
fn address(sandbox: &Sandbox) -> Value {
    serde_json::from_str(&sandbox.read("weft_output/weft.db.server")).unwrap_or_default()
}

fn status_through(sandbox: &Sandbox, server: &Server) -> Value {
    let outcome = sandbox.run(&format!("-f json --url {}/?token={} status 1", server.url, server.token));
    serde_json::from_str(&outcome.stdout).unwrap_or_default()
}

#[test]
fn commands_and_the_dashboard_find_the_workflow_during_the_run_and_after_it() {
    let sandbox = login_sandbox();
    let jobs = json!([
        {"name": "work", "command": UNTIL_GO},
        {"name": "flaky", "command": "test -e fixed", "depends_on": ["work"]},
    ]);
    let job = sandbox.submit(&spec(json!({"jobs": jobs})), "--server-in-allocation")["allocations"][0]["scheduler_id"].clone();
    sandbox.wait_for_file("started");
    assert_eq!(address(&sandbox)["hostname"], "compute");
    sandbox.wait_for_status(1, "work", "running");
    sandbox.fails("server stop").says(&format!("runs in Slurm job {job}"));

    // As on a file system that keeps locks to each node.
    std::fs::remove_file(sandbox.path("weft_output/weft.db.lock")).unwrap();
    let dashboard = sandbox.server("");
    assert_eq!(status_through(&sandbox, &dashboard)["jobs_by_status"]["running"], 1);
    assert_eq!(address(&sandbox)["hostname"], "compute");

    sandbox.write("go", "");
    wait_until("Slurm has ended the allocation", || sandbox.squeue(&job, "%T") == "COMPLETED");
    assert_ne!(address(&sandbox)["hostname"], "compute");
    assert_eq!(status_through(&sandbox, &dashboard)["jobs_by_status"]["failed"], 1);
    drop(dashboard);
    assert_eq!(sandbox.stats_of("flaky")["state"], "FAILED");

    sandbox.write("fixed", "");
    sandbox.ok("rerun 1");
    assert_eq!(sandbox.wait_for_success(), ["complete"; 2]);
    wait_until("no server is left", || !sandbox.path("weft_output/weft.db.server").exists());
}

#[test]
fn a_dashboard_that_was_started_early_gives_the_database_up() {
    let sandbox = login_sandbox();
    let held = spec(json!({"slurm_schedulers": [scheduler(json!({"extra": "--hold"}))]}));
    sandbox.write("spec.json", held.to_string());
    let lasting = sandbox.server("");
    sandbox.fails("submit spec.json --server-in-allocation").says("weft server stop");
    drop(lasting);

    let job = sandbox.json("submit 1 --server-in-allocation")["allocations"][0]["scheduler_id"].clone();
    let dashboard = sandbox.server("");
    assert_eq!(status_through(&sandbox, &dashboard)["pending_scheduled_nodes"], 1);
    sandbox.slurm(&format!("scontrol release {job}"));
    wait_until("it shows the job", || status_through(&sandbox, &dashboard)["jobs_by_status"]["running"] == 1);
    assert_eq!(address(&sandbox)["allocation"]["slurm_job_id"], job);

    assert_eq!(sandbox.json("cancel 1")["canceled_slurm_jobs"], json!([job.to_string()]));
    wait_until("Slurm has ended the allocation", || sandbox.squeue(&job, "%T") == "COMPLETED");
    assert_eq!(sandbox.statuses(1)["work"], "canceled");
}

#[test]
fn another_allocation_takes_over_from_one_that_is_killed() {
    let sandbox = login_sandbox();
    let command = format!("touch up{{i}}; {UNTIL_GO}");
    let two = spec(json!({
        "jobs": [{"name": "j{i}", "command": command, "parameters": {"i": "1:2"}}],
        "slurm_schedulers": [scheduler(json!({"ntasks_per_node": 1}))],
        "actions": [action(json!({"num_allocations": 2}))],
    }));
    sandbox.submit(&two, "--server-in-allocation");
    sandbox.wait_for_file("up1");
    sandbox.wait_for_file("up2");
    let host = || address(&sandbox)["allocation"]["slurm_job_id"].clone();
    let first = host();
    sandbox.slurm(&format!("scancel --batch --signal=KILL {first}"));
    wait_until("the other serves", || !host().is_null() && host() != first);

    sandbox.write("go", "");
    sandbox.wait_for_success();
    assert_eq!(sandbox.items("results list 1").len(), 2);
}

#[test]
fn an_allocation_that_ends_asks_for_the_next() {
    let sandbox = login_sandbox();
    let stages = json!({
        "name": "stages",
        "resource_requirements": [{"name": "gpu", "num_cpus": 1, "num_gpus": 1, "memory": "1g", "runtime": "1m"}],
        "jobs": [
            {"name": "prepare", "command": "true"},
            {"name": "train", "command": "touch trained", "resource_requirements": "gpu", "depends_on": ["prepare"]},
        ],
        "compute_node_wait_for_new_jobs_seconds": 1,
    });
    sandbox.submit(&stages, "--account root --max-nodes 1 --server-in-allocation");
    sandbox.wait_for_file("trained");
    sandbox.wait_for_success();
    let partitions: Vec<_> = sandbox.allocations().iter().map(|it| text(&it["partition"])).collect();
    assert_eq!(partitions, ["standard", "gpu"]);
}
