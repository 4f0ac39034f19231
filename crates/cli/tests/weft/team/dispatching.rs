//! A user without the right to the server's account submits to a real Slurm under their own.

use std::{
    fs,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::Path,
};

use rustix::process::{Pid, kill_process};
use serde_json::json;

use super::{Member, Team};
use crate::{
    harness::{Outcome, Process, Sandbox, Signal, WEFT, wait_until},
    slurm,
};

/// The account `daemon`, which every Debian has.
const OTHER_ACCOUNT: u32 = 1;

fn as_other_account(sandbox: &Sandbox, arguments: &str) -> Outcome {
    let mut command = sandbox.program(sandbox.path("weft"));
    command.args(arguments.split(' ')).uid(OTHER_ACCOUNT).gid(OTHER_ACCOUNT).env("USER", "daemon");
    Process::start(command).wait().with_code(0)
}

fn member_with_own_account(team: &Team) -> Member {
    let ada = team.member_in(slurm::sandbox(), "ada");
    // The build folder may be closed to that account.
    let program = ada.sandbox.path("weft");
    fs::hard_link(WEFT, &program).or_else(|_| fs::copy(WEFT, &program).map(drop)).unwrap();
    for folder in ["..", "../home", "."] {
        fs::set_permissions(ada.sandbox.path(folder), fs::Permissions::from_mode(0o777)).unwrap();
    }
    ada
}

fn dispatcher_of(outcome: &Outcome) -> i32 {
    outcome.stderr.split_once("Process ").and_then(|(_, rest)| rest.split(' ').next()?.parse().ok()).unwrap()
}

fn is_running(pid: i32) -> bool {
    Path::new(&format!("/proc/{pid}/exe")).read_link().is_ok()
}

#[test]
fn a_users_jobs_go_to_slurm_under_their_own_account() {
    // The server knows no Slurm, so every call is that of the user's process.
    let team = Team::start("");
    let ada = member_with_own_account(&team);
    let command = format!("id -u > account; env > variables; {}", slurm::UNTIL_GO);
    ada.sandbox
        .write("spec.json", slurm::spec(json!({"jobs": [{"name": "work", "command": command}]})).to_string());
    let first = dispatcher_of(&as_other_account(&ada.sandbox, "submit spec.json"));
    ada.sandbox.wait_for_file("started");
    assert_eq!(ada.sandbox.lines("account"), [OTHER_ACCOUNT.to_string()]);
    assert!(!ada.sandbox.read("variables").contains("WEFT_TOKEN"));

    kill_process(Pid::from_raw(first).unwrap(), Signal::KILL).unwrap();
    ada.sandbox.wait_for_problem("weft dispatch 1");
    let second = dispatcher_of(&as_other_account(&ada.sandbox, "dispatch 1"));
    ada.sandbox.write("go", "");
    assert_eq!(ada.sandbox.wait_for_success(), ["complete"]);
    assert_eq!(ada.sandbox.stats_of("work")["state"], "COMPLETED");
    wait_until("the dispatcher ends with the workflow", || !is_running(second));
}

#[test]
fn a_members_environment_stays_on_her_side_and_goes_with_her_tokens() {
    let team = Team::start("");
    let mut ada = team.member_in(slurm::sandbox(), "ada");
    ada.sandbox.set_env("CLOUD_KEY", "first-canary");
    // sbatch would prefer this to the script's line, and refuse the job.
    ada.sandbox.set_env("SBATCH_PARTITION", "absent");
    let command = format!("echo ${{CLOUD_KEY%-canary}} >> seen; {}; test -e mended", slurm::UNTIL_GO);
    let schedulers = [slurm::scheduler(json!({"partition": "debug"}))];
    let jobs = [json!({"name": "work", "command": command})];
    ada.sandbox.submit(&slurm::spec(json!({"jobs": jobs, "slurm_schedulers": schedulers})), "");
    ada.sandbox.wait_for_file("started");
    ada.sandbox.keeps_privately("first-canary", "../home/.local/state/weft/environments");
    assert!(team.sandbox.files_with("first-canary").is_empty());
    let worker = team.stranger().bearer(&fs::read_to_string(&ada.sandbox.token_files()[0]).unwrap());
    worker.get("/workflows/1").ok();
    ada.sandbox.write("go", "");
    ada.sandbox.wait_for_the_end();
    worker.get("/workflows/1").has(401);

    ada.sandbox.set_env("CLOUD_KEY", "second-canary");
    ada.sandbox.write("mended", "");
    ada.sandbox.ok("rerun 1");
    ada.sandbox.wait_for_success();
    assert_eq!(ada.sandbox.lines("seen"), ["first", "first"]);
    wait_until("both are gone", || {
        ada.sandbox.token_files().is_empty() && ada.sandbox.files_with("first-canary").is_empty()
    });
}

#[test]
fn a_disabled_members_workers_are_shut_out() {
    let team = Team::start("");
    let ada = team.member_in(slurm::sandbox(), "ada");
    let job = ada.sandbox.submit(&slurm::spec(json!({})), "")["allocations"][0]["scheduler_id"].clone();
    ada.sandbox.wait_for_file("started");
    let worker = team.stranger().bearer(&fs::read_to_string(&ada.sandbox.token_files()[0]).unwrap());
    worker.get("/workflows/1").ok();
    team.admin.put("/users/ada", json!({"is_disabled": true})).ok();
    worker.get("/workflows/1").has(401);
    team.admin.delete("/users/ada").ok();
    worker.get("/workflows/1").has(401);
    ada.sandbox.slurm(&format!("scancel {job}"));
}

#[test]
fn an_action_starts_no_worker_under_the_servers_account_without_the_right() {
    let team = Team::start("");
    let ada = team.member("ada");
    let local = json!({"trigger_type": "on_workflow_start", "action_type": "schedule_nodes", "scheduler_type": "local"});
    let spec =
        json!({"name": "hers", "actions": [local], "jobs": [{"name": "work", "command": super::UNTIL_GO}]});
    ada.sandbox.write("spec.json", spec.to_string());
    let _run = ada.sandbox.spawn("run spec.json");
    wait_until("the action is refused", || {
        ada.http
            .get("/events?workflow_id=1&category=action")
            .body
            .contains("dispatcher of ada is not running")
    });
    ada.http.post("/workflows/1/submit", json!({})).has(403);
}
