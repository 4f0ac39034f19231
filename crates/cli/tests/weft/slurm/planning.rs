//! Planning for the live cluster, and recovering on it.

use std::{fs, os::unix::fs::symlink};

use serde_json::{Value, json};

use super::{UNTIL_GO, sandbox, scheduler, spec, split_sandbox};
use crate::{
    harness::{WEFT, text, wait_until},
    planning::columns,
    recovery::figure,
};

/// Eight jobs that fill two nodes, and then one on a GPU. It names no scheduler.
fn two_stages() -> Value {
    json!({
        "name": "two stages",
        "resource_requirements": [
            {"name": "small", "num_cpus": 1, "memory": "200m", "runtime": "2m"},
            {"name": "gpu", "num_cpus": 1, "num_gpus": 1, "memory": "200m", "runtime": "2m"},
        ],
        "jobs": [
            {"name": "fit_{i}", "command": UNTIL_GO, "parameters": {"i": "1:8"}, "resource_requirements": "small"},
            {"name": "train", "command": "echo $SLURM_JOB_PARTITION", "depends_on_regexes": ["fit_.*"], "resource_requirements": "gpu"},
        ],
        "execution_config": {"staggered_start": false},
    })
}

#[test]
fn the_live_cluster_is_a_profile_that_can_be_saved() {
    let sandbox = sandbox();
    let live = sandbox.json("hpc detect");
    assert_eq!(live["name"], "lab");
    let partitions =
        columns(&live["partitions"], &["name", "cpus_per_node", "max_walltime_secs", "gpus_per_node"]);
    assert_eq!(partitions[0], json!(["standard", 4, 172_800, 0]));
    assert!(partitions.as_array().unwrap().contains(&json!(["gpu", 4, 172_800, 2])));
    assert_eq!(sandbox.json("hpc match slurm --memory 6g --walltime 3-0")["best"], "standby");

    sandbox.write("../home/.config/weft/config.toml", sandbox.ok("hpc generate --name saved").stdout);
    let saved = sandbox.json("hpc detect");
    assert_eq!((&saved["name"], &saved["partitions"]), (&json!("saved"), &live["partitions"]));
}

#[test]
fn a_generated_spec_gets_what_was_counted_and_its_second_stage_only_when_due() {
    let sandbox = sandbox();
    sandbox.write("plain.json", two_stages().to_string());
    let advice = sandbox.json("slurm plan-allocations plain.json -A root");
    assert_eq!(advice["warnings"], json!([]));
    assert_eq!(columns(&advice["groups"], &["load/total_nodes"]), json!([[4], [1]]));
    assert!(advice["groups"][0]["waits"]["single_seconds"].is_u64());
    assert!(sandbox.slurm_jobs().is_empty());

    let planned = sandbox.json("slurm generate plain.json -A root");
    let first = sandbox.submit(&planned, "")["allocations"][0]["scheduler_id"].clone();
    wait_until("all eight run at once", || sandbox.json("status 1")["jobs_by_status"]["running"] == 8);
    assert_eq!(sandbox.squeue(&first, "%P,%C,%m"), "standard,4,4G");
    assert_eq!(sandbox.slurm_jobs().len(), 2);
    sandbox.write("go", "");
    assert_eq!(sandbox.wait_for_success().len(), 3);
    assert_eq!(sandbox.output_of("train"), "gpu");
}

#[test]
fn watch_raises_memory_for_one_step_and_time_for_another_and_finishes_the_workflow() {
    let sandbox = sandbox();
    // Each would end in the first allocation only if it were not stopped there.
    let in_first = "$(squeue -h -j $SLURM_JOB_ID -o %l | grep -qx 1:00 && echo 600 || echo 2)";
    let hog = format!("dd if=/dev/zero bs=100M count=1 | sleep {in_first}");
    let short_of_both = spec(json!({
        "resource_requirements": [
            {"name": "tiny", "num_cpus": 1, "memory": "60m", "runtime": "1m"},
            {"name": "brief", "num_cpus": 1, "memory": "100m", "runtime": "1m"},
        ],
        "jobs": [
            {"name": "hog", "command": hog, "resource_requirements": "tiny"},
            {"name": "slow", "command": format!("sleep {in_first}"), "resource_requirements": "brief"},
            {"name": "report", "command": "date", "depends_on": ["hog", "slow"], "cancel_on_blocking_job_failure": true},
        ],
        "slurm_schedulers": [scheduler(json!({"walltime": "00:01:00"}))],
        "execution_config": {"sigkill_headroom_seconds": 20, "sigterm_lead_seconds": 15},
    }));
    sandbox.submit(&short_of_both, "");
    let watch = sandbox.ok("-f json watch 1 --recover --memory-multiplier 3 -p 0.5");
    watch.says("hog: out of memory").says("slow: timeout");
    assert_eq!((&watch.json()["status"], &watch.json()["recoveries"]), (&json!("completed"), &json!(1)));
    sandbox.wait_for_success();

    assert_ne!(figure(&sandbox, "tiny", "memory"), "60m");
    assert_eq!(figure(&sandbox, "tiny", "runtime"), "PT1M");
    assert_eq!(figure(&sandbox, "brief", "memory"), "100m");
    assert_eq!(figure(&sandbox, "brief", "runtime"), "PT2M");
    assert_eq!(sandbox.slurm_jobs().len(), 2);

    let findings = sandbox.items("slurm parse-logs --errors-only");
    let kill = findings.iter().find(|found| found["pattern_description"] == "Out of memory").unwrap();
    assert_eq!(kill["affected_jobs"][0]["job_name"], "hog");
    let mut files = fs::read_dir(sandbox.path("weft_output")).unwrap().map(|file| file.unwrap().file_name());
    let log =
        files.find_map(|name| name.into_string().ok().filter(|name| name.starts_with("watch_"))).unwrap();
    assert!(sandbox.read(&format!("weft_output/{log}")).contains("Runtime of brief goes from PT1M to PT2M"));
}

#[test]
fn watch_replaces_an_allocation_that_was_canceled_from_outside() {
    let sandbox = sandbox();
    let job = sandbox.submit(&spec(json!({})), "")["allocations"][0]["scheduler_id"].clone();
    sandbox.wait_for_file("started");
    sandbox.slurm(&format!("scancel {job}"));
    sandbox.fails("watch 1 -p 0.2").says("no allocation");

    sandbox.write("go", "");
    sandbox.ok("watch 1 --auto-schedule --walltime 7 -p 0.2").says("Submitted Slurm job");
    assert_eq!(sandbox.wait_for_success(), ["canceled", "complete"]);
    assert_eq!(sandbox.squeue(&sandbox.allocations()[1]["scheduler_id"], "%l"), "7:00");
}

#[test]
fn recover_resubmits_a_workflow_that_allocates_by_itself() {
    let sandbox = sandbox();
    let plain = json!({"name": "plain", "jobs": [{"name": "work", "command": "test -e mended"}]});
    sandbox.submit(&plain, "--account root");
    sandbox.fails("watch 1 --recover -p 0.2").says("--retry-unknown");
    sandbox.ok("recover 1 --recovery-hook 'touch mended'").says("Submitted Slurm job");
    sandbox.ok("watch 1 -p 0.2");
}

#[test]
fn watch_recovers_a_workflow_whose_server_runs_in_its_allocations() {
    let sandbox = split_sandbox();
    let jobs = json!([{"name": "work", "command": "test -e mended"}]);
    sandbox.submit(&spec(json!({"jobs": jobs})), "--server-in-allocation");
    sandbox.ok("watch 1 --recover --recovery-hook 'touch mended' -p 0.2").says("Submitted Slurm job");
    wait_until("no server is left", || !sandbox.path("weft_output/weft.db.server").exists());
}

#[test]
fn regenerate_submits_a_workflow_that_has_never_run() {
    let sandbox = sandbox();
    sandbox.create("{name: plain, jobs: [{name: work, command: echo $SLURM_JOB_PARTITION}]}");
    let reply = sandbox.json("slurm regenerate 1 -A root --partition debug --submit");
    assert_eq!(sandbox.slurm_jobs(), [text(&reply["submitted_slurm_jobs"][0])]);
    sandbox.wait_for_success();
    assert_eq!(sandbox.output_of("work"), "debug");
}

#[test]
fn one_script_runs_tasks_in_an_allocation_and_the_bare_command_outside() {
    let mut sandbox = sandbox();
    fs::create_dir(sandbox.path("bin")).unwrap();
    symlink(WEFT, sandbox.path("bin/srun")).unwrap();
    sandbox.set_env("PATH", format!("{}:{}", sandbox.path("bin").display(), std::env::var("PATH").unwrap()));
    sandbox.write("tasks.sh", "srun --ntasks 2 -c 1 bash -c 'echo task ${SLURM_PROCID:-alone}' | sort");
    assert_eq!(sandbox.slurm("bash tasks.sh"), "task alone");

    let job = json!({"name": "work", "command": "bash tasks.sh", "resource_requirements": "two"});
    let needs = json!({"name": "two", "num_cpus": 2, "memory": "500m", "runtime": "1m"});
    sandbox.submit(&spec(json!({"jobs": [job], "resource_requirements": [needs]})), "");
    sandbox.wait_for_success();
    assert_eq!(sandbox.output_of("work"), "task 0\ntask 1");
}
