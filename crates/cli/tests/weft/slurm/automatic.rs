//! Allocations that weft chooses by itself.

use serde_json::{Value, json};

use super::{UNTIL_GO, sandbox, scheduler, spec, with};
use crate::harness::{text, wait_until};

/// A spec without schedulers, each of whose jobs fills a node for up to ten minutes.
fn node_sized(jobs: Value) -> Value {
    let jobs = jobs.as_array().unwrap().iter();
    let jobs: Vec<_> = jobs.map(|job| with(json!({"resource_requirements": "node"}), job.clone())).collect();
    json!({
        "name": "automatic",
        "resource_requirements": [
            {"name": "node", "num_cpus": 4, "memory": "1g", "runtime": "10m"},
            {"name": "gpu", "num_cpus": 1, "num_gpus": 1, "memory": "1g", "runtime": "10m"},
        ],
        "jobs": jobs,
    })
}

#[test]
fn each_job_gets_a_partition_that_fits_and_an_idle_allocation_goes() {
    let sandbox = sandbox();
    let jobs = json!([
        {"name": "prepare", "command": "echo $SLURM_JOB_PARTITION"},
        {"name": "train", "command": format!("echo $SLURM_JOB_PARTITION; {UNTIL_GO}"),
         "resource_requirements": "gpu", "depends_on": ["prepare"]},
    ]);
    let impatient = with(node_sized(jobs), json!({"compute_node_wait_for_new_jobs_seconds": 1}));
    sandbox.write("spec.json", impatient.to_string());
    sandbox.ok("submit spec.json --account root --dry-run").says("gpu_auto");
    assert!(!sandbox.path("weft_output").exists());
    sandbox.fails("submit spec.json").says("--account").says("`weft submit 1`");
    assert_eq!(sandbox.json("submit 1 --account root --dry-run")["planned"].as_array().unwrap().len(), 2);
    assert!(sandbox.slurm_jobs().is_empty());

    sandbox.ok("submit 1 --account root");
    assert_eq!(sandbox.script("stat -c %a weft_output/weft.db").stdout, "600\n");
    sandbox.wait_for_file("started");
    wait_until("the idle allocation has gone", || sandbox.allocations()[0]["status"] == "complete");
    sandbox.write("go", "");
    assert_eq!(sandbox.wait_for_success().len(), 2);
    assert_eq!([sandbox.output_of("prepare"), sandbox.output_of("train")], ["standard", "gpu"]);
}

#[test]
fn a_job_that_declines_a_back_end_gets_an_allocation() {
    let sandbox = sandbox();
    let jobs = json!([{"name": "work", "command": "true", "backend": "worker"}]);
    let plan = sandbox.submit(&node_sized(jobs), "--account root --dry-run");
    assert_eq!(plan["planned"].as_array().unwrap().len(), 1, "{plan}");
}

#[test]
fn allocations_follow_the_ready_jobs_up_to_the_cap_and_queued_ones_go_with_them() {
    let sandbox = sandbox();
    let five = node_sized(json!([{"name": "j{i}", "command": "true", "parameters": {"i": "1:5"}}]));
    sandbox.submit(&with(five, json!({"slurm_defaults": {"hold": true}})), "--account root --max-nodes 2");
    let statuses = || sandbox.allocations().iter().map(|it| text(&it["status"])).collect::<Vec<_>>();
    wait_until("Slurm holds them", || sandbox.allocations()[1]["slurm_state"] == "PENDING");
    assert_eq!(statuses(), ["pending"; 2]);

    sandbox.ok("submit 1 --max-nodes 3");
    assert_eq!(statuses(), ["pending"; 3]);
    sandbox.ok("jobs cancel 2 3 4 5");
    wait_until("two are canceled", || statuses() == ["pending", "canceled", "canceled"]);
    sandbox.slurm(&format!("scontrol release {}", sandbox.allocations()[0]["scheduler_id"]));
    assert_eq!(sandbox.wait_for_the_end(), ["complete", "canceled", "canceled"]);
}

#[test]
fn the_cap_on_node_hours_shortens_an_allocation_or_refuses_it() {
    let sandbox = sandbox();
    sandbox.write("spec.json", node_sized(json!([{"name": "work", "command": "true"}])).to_string());
    sandbox.fails("submit spec.json --account root --max-node-hours 0.1").says("cap of 0.1 node-hours");
    assert!(sandbox.slurm_jobs().is_empty());
    let submitted = sandbox.json("submit 1 --max-node-hours 0.22");
    assert_eq!(sandbox.squeue(&submitted["allocations"][0]["scheduler_id"], "%l"), "13:00");
    sandbox.wait_for_success();
}

#[test]
fn allocations_that_keep_failing_pause_the_dispatcher_with_the_reason() {
    let mut sandbox = sandbox();
    // bash reads this before the batch script, as it would a broken start-up file.
    sandbox.write("broken.sh", format!("[ -e '{}' ] || exit 1", sandbox.path("mended").display()));
    sandbox.set_env("BASH_ENV", sandbox.path("broken.sh").to_str().unwrap());
    sandbox.write("go", "");
    sandbox.submit(&spec(json!({"actions": null})), "");
    sandbox.wait_for_problem("3 allocations in a row failed");
    sandbox.ok("status 1").says("before its worker reached the server");
    assert_eq!(sandbox.slurm_jobs().len(), 3);

    sandbox.write("mended", "");
    sandbox.ok("submit 1");
    assert_eq!(sandbox.wait_for_success().len(), 4);
}

#[test]
fn a_job_that_no_allocation_can_hold_is_reported_and_gets_none() {
    let sandbox = sandbox();
    let too_long = with(
        node_sized(
            json!([{"name": "long", "command": "true"}, {"name": "short", "command": "true", "resource_requirements": null}]),
        ),
        json!({"slurm_schedulers": [scheduler(json!({"walltime": "00:05:00"}))], "compute_node_wait_for_new_jobs_seconds": 1}),
    );
    sandbox.write("spec.json", too_long.to_string());
    sandbox.fails("submit spec.json").says("exceeds the walltime");
    sandbox.ok("submit spec.json --skip-checks").says("a job can never start");
    wait_until("the short job's allocation has ended", || sandbox.allocations()[0]["status"] == "complete");
    sandbox.wait_for_problem("its runtime of 10m exceeds the walltime 00:05:00");
    sandbox.fails("submit 1").says("got no allocation");
    assert_eq!((sandbox.statuses(1)["long"].as_str(), sandbox.slurm_jobs().len()), ("ready", 1));
}
