//! `weft run` from a spec to its summary, and what it refuses.

use rustix::process::kill_process_group;
use serde_json::json;

use crate::harness::{Sandbox, Signal, text, wait_until};

const PIPELINE: &str = r#"
name: pipeline
files:
  - {name: data, path: data.txt}
  - {name: "part_{i}", path: "part_{i}.txt", parameters: {i: "1:20"}}
  - {name: total, path: total.txt}
jobs:
  - name: prepare
    command: echo 10 > ${files.output.data}
  - name: sweep_{i}
    parameters: {i: "1:20"}
    command: |
      if [ -e broken_{i} ]; then echo "cannot read part {i}" >&2; exit 3; fi
      echo $(( $(cat ${files.input.data}) * {i} )) > ${files.output.part_{i}}
  - name: join
    input_file_regexes: ["^part_"]
    command: echo $(( $(cat part_*.txt | paste -sd+) )) > ${files.output.total}
  - {name: publish, command: cat total.txt, depends_on: [join]}
"#;

#[test]
fn a_sweep_is_joined_through_files() {
    let sandbox = Sandbox::new();
    sandbox.write("spec.yaml", PIPELINE);
    sandbox.write("total.txt", "stale");
    sandbox
        .ok("run spec.yaml")
        .says("already there: total.txt")
        .says("/workflows/1?token=")
        .says("23 completed")
        .says("weft server");
    assert_eq!(sandbox.read("total.txt"), "2100\n");

    let publish = &sandbox.attempts(1, "publish")[0];
    assert_eq!(sandbox.read(&text(&publish["stdout_path"])), "2100\n");
    assert_eq!(sandbox.items("results list 1 --include-logs -j 23")[0]["job_stdout"], publish["stdout_path"]);
    let status = sandbox.json("status pipeline");
    assert_eq!((&status["is_complete"], &status["jobs_by_status"]["completed"]), (&json!(true), &json!(23)));

    let rerun = sandbox.ok("rerun 1");
    rerun.says("up to date").says("To run an edited spec");
    assert!(!rerun.stderr.contains("already there"), "{}", rerun.stderr);
    sandbox.fails("rerun spec.yaml").says("is a spec");
}

#[test]
fn a_failure_cancels_its_dependents_and_is_named_with_its_log() {
    let sandbox = Sandbox::new();
    sandbox.write("spec.yaml", PIPELINE);
    sandbox.write("broken_7", "");
    let log = "weft_output/job_stdio/job_wf1_j8_r1_a1.e";
    let run = sandbox.fails("run spec.yaml");
    run.says("20 completed, 1 failed, 2 canceled").says("sweep_7 (job 8) failed with code 3");
    run.says("cannot read part 7").says(log).says("weft rerun 1");
    assert_eq!(sandbox.read(log), "cannot read part 7\n");
    let statuses = sandbox.statuses(1);
    assert_eq!([&statuses["join"], &statuses["publish"]], ["canceled", "canceled"]);
    assert_eq!(sandbox.items("results list 1 --failed --limit 1")[0]["job_name"], "sweep_7");
}

#[test]
fn failures_are_told_once_for_each_cause() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "spec.yaml",
        PIPELINE.replace("  - name: join", "  - {name: odd, command: exit 9}\n  - name: join"),
    );
    (1..=12).for_each(|part| sandbox.write(&format!("broken_{part}"), ""));
    for told in [sandbox.fails("run spec.yaml"), sandbox.ok("status 1")] {
        told.says("sweep_1 (job 2) failed with code 3").says("and 11 jobs like it: sweep_2, ");
        told.says("odd (job 22) failed with code 9");
    }
    sandbox.ok("why sweep_12").says("code 3").says("cannot read part 12").says("job_wf1_j13_r1_a1.e");
    sandbox.fails("logs join").says("has not started");
    sandbox.ok("workflows list --sort-by run_id").says("9 completed, 13 failed, 2 canceled");
}

#[test]
fn a_bad_spec_is_refused_with_its_place_and_leaves_no_workflow() {
    let sandbox = Sandbox::new();
    for (jobs, place, cure) in [
        ("  - {name: a, command: \"true}", "bad.yaml:", "error"),
        ("  - {name: a, command: 'true', depend_on: []}", "bad.yaml:3:32", "depends_on"),
        (
            "  - {name: fetch, command: x}\n  - {name: b, command: x, depends_on: [fecth]}",
            "bad.yaml:4:40",
            "fetch",
        ),
        (
            "  - {name: a, command: x, depends_on: [b]}\n  - {name: b, command: x, depends_on: [a]}",
            "bad.yaml:",
            "cycle",
        ),
    ] {
        sandbox.write("bad.yaml", format!("name: bad\njobs:\n{jobs}\n"));
        for command in ["create --dry-run", "create", "run"] {
            let refusal = sandbox.fails(&format!("{command} bad.yaml"));
            assert_eq!(refusal.says(place).says(cure).stdout, "");
        }
        assert_eq!(sandbox.fails("create bad.yaml -f json").json()["valid"], false);
    }
    sandbox.fails("run missing.yaml").says("missing.yaml");
    assert!(sandbox.items("workflows list").is_empty());
}

#[test]
fn a_dry_run_needs_no_server_and_makes_no_files() {
    let sandbox = Sandbox::new();
    sandbox.write("spec.yaml", PIPELINE);
    let report = sandbox.json("--url http://127.0.0.1:1 create --dry-run spec.yaml");
    assert_eq!(report["summary"]["job_count"], 23);
    assert!(!sandbox.path("weft_output").exists());
}

#[test]
fn value_files_travel_with_the_spec_and_jobs_run_in_the_callers_folder() {
    let (elsewhere, mut sandbox) = (Sandbox::new(), Sandbox::new());
    let server = elsewhere.server("");
    sandbox.set_env("WEFT_URL", &server.url);
    sandbox.set_env("WEFT_TOKEN", &server.token);
    sandbox.set_env("GREETING", "hello");
    sandbox.write("names.txt", "ada\ngrace\n");
    sandbox.write(
        "spec.yaml",
        "{name: w, jobs: [{name: 'greet_{n}', command: 'echo $GREETING > {n}', parameters: {n: '@names.txt'}}]}",
    );
    assert_eq!(sandbox.json("run spec.yaml")["workflow_id"], 1);
    assert_eq!([sandbox.read("ada"), sandbox.read("grace")], ["hello\n", "hello\n"]);
    assert!(!sandbox.path("weft_output/weft.db").exists());
}

#[test]
fn a_missing_input_is_named_and_the_same_workflow_runs_once_it_is_there() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "spec.yaml",
        "{name: w, files: [{name: raw, path: raw.csv}], jobs: [{name: a, command: 'cat ${files.input.raw}'}]}",
    );
    sandbox.fails("run spec.yaml").says("raw.csv");
    assert_eq!(sandbox.fails("-f json workflows init 1 --dry-run").json()["safe"], false);
    sandbox.write("raw.csv", "");
    sandbox.fails("run 1 -o raw.csv/logs").says("choose another folder");
    sandbox.ok("run 1");
    sandbox.ok("run 1").says("has ended already");
}

#[test]
fn jobs_that_can_never_start_end_the_run_with_the_reason() {
    let sandbox = Sandbox::new();
    let id = sandbox.create(
        "
name: w
resource_requirements: [{name: wide, num_cpus: 64, memory: 1m}]
jobs:
  - {name: small, command: 'true'}
  - {name: wide, command: 'true', resource_requirements: wide}
  - {name: special, command: 'true', labels: [fpga]}",
    );
    let run = sandbox.fails(&format!("run {id} --num-cpus 2"));
    run.says("It needs 64 CPUs, and this run has 2").says("--label fpga").says("1 completed, 2 ready");
    sandbox.fails(&format!("run {id} --label fpga")).says("without --label");
    assert_eq!(sandbox.statuses(id)["special"], "completed");
    sandbox.ok(&format!("run {id} -j 1"));
}

#[test]
fn slurm_actions_are_left_to_submit() {
    let sandbox = Sandbox::new();
    let id = sandbox.create(
        "
name: w
jobs: [{name: a, command: 'true'}]
slurm_schedulers: [{name: s, account: lab}]
actions: [{trigger_type: on_workflow_start, action_type: schedule_nodes, scheduler: s, scheduler_type: slurm}]",
    );
    sandbox.ok(&format!("run {id}")).says("weft submit 1");
    assert_eq!(sandbox.json("workflows list-actions 1")["actions"][0]["executed"], false);
    assert_eq!(
        sandbox.json("workflows update-action 1 1 --num-allocations 3")["action_config"]["num_allocations"],
        3
    );
    sandbox.ok("workflows delete-action 1 1 --no-prompts");
    assert_eq!(sandbox.json("workflows list-actions 1"), json!({"actions": []}));
}

const INTERRUPTIBLE: &str = r#"
name: w
jobs:
  - {name: first, command: echo first >> ran}
  - name: slow
    depends_on: [first]
    command: |
      trap 'echo warned >> ran; [ -e stubborn ] || exit 1' TERM
      touch started; until [ -e go ]; do sleep 0.05; done; echo slow >> ran
  - {name: last, command: echo last >> ran, depends_on: [slow]}
execution_config: {sigterm_lead_seconds: 600}
"#;

#[test]
fn ctrl_c_warns_the_jobs_and_leaves_a_workflow_that_resumes() {
    let sandbox = Sandbox::new();
    let run = sandbox.spawn(&format!("run {}", sandbox.create(INTERRUPTIBLE)));
    sandbox.wait_for_file("started");
    kill_process_group(run.pid(), Signal::INT).unwrap();
    run.wait().with_code(1).says("was interrupted").says("weft run 1");
    assert_eq!(sandbox.statuses(1)["slow"], "ready");

    sandbox.write("go", "");
    sandbox.ok("run 1");
    assert_eq!(sandbox.lines("ran"), ["first", "warned", "slow", "last"]);
}

#[test]
fn a_second_ctrl_c_kills_jobs_that_stay() {
    let sandbox = Sandbox::new();
    sandbox.write("stubborn", "");
    let run = sandbox.spawn(&format!("run {}", sandbox.create(INTERRUPTIBLE)));
    sandbox.wait_for_file("started");
    run.signal(Signal::INT);
    wait_until("the job is warned", || sandbox.read("ran").contains("warned"));
    run.signal(Signal::INT);
    run.wait().with_code(1);
    assert_eq!(sandbox.statuses(1)["slow"], "ready");
}

#[test]
fn a_run_that_was_killed_outright_resumes() {
    let sandbox = Sandbox::new();
    let run = sandbox.spawn(&format!("run {}", sandbox.create(INTERRUPTIBLE)));
    sandbox.wait_for_file("started");
    drop(run);
    sandbox.wait_for_status(1, "slow", "ready");
    sandbox.write("go", "");
    sandbox.ok("run 1");
    assert_eq!(sandbox.lines("ran").iter().filter(|line| *line == "first").count(), 1);
}

#[test]
fn higher_priorities_start_first() {
    let sandbox = Sandbox::new();
    let job =
        |name, priority| json!({"name": name, "command": "echo $WEFT_JOB_NAME >> ran", "priority": priority});
    let id = sandbox.create(
        &json!({"name": "w", "jobs": [job("a", 0), job("b", 5), job("c", 0), job("d", 9)]}).to_string(),
    );
    sandbox.ok("jobs update c --priority 7");
    sandbox.ok(&format!("run {id} -j 1"));
    assert_eq!(sandbox.lines("ran"), ["d", "c", "b", "a"]);
}
