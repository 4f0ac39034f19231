//! Diagnosing failures and recovering from them, without Slurm.

use serde_json::json;

use crate::{
    harness::{Sandbox, Signal, text, wait_until},
    planning::{call, columns},
};

/// `hog` needs 100 MiB, `broken` needs the file `mended`, and `report` needs `hog`.
const TWO_FAILURES: &str = "
name: failures
resource_requirements: [{name: small, num_cpus: 1, memory: 40m, runtime: PT10M}]
jobs:
  - name: hog
    resource_requirements: small
    command: dd if=/dev/zero bs=100M count=1 | sleep $([ $WEFT_RUN_ID = 1 ] && echo 600 || echo 2)
  - {name: broken, command: 'test -e mended || { echo No space left on device >&2; exit 3; }'}
  - {name: report, command: date, depends_on: [hog], cancel_on_blocking_job_failure: true}
  - {name: fine, command: echo 0 tests failed | tee -a fine_runs}
";

fn after_two_failures() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("spec.yaml", TWO_FAILURES);
    sandbox.fails("run spec.yaml");
    sandbox
}

pub fn figure(sandbox: &Sandbox, set: &str, key: &str) -> String {
    text(&sandbox.items("resource-requirements list 1").iter().find(|it| it["name"] == set).unwrap()[key])
}

#[test]
fn recover_retries_only_what_a_resource_explains() {
    let sandbox = after_two_failures();
    let before = sandbox.statuses(1);
    let preview = sandbox.json("recover 1 --dry-run");
    assert_eq!(
        columns(&preview["diagnoses"], &["job_name", "cause", "retry"]),
        json!([["hog", "out_of_memory", true], ["broken", "unknown", false]])
    );
    assert_eq!((sandbox.statuses(1), figure(&sandbox, "small", "memory")), (before, "40m".into()));

    sandbox.ok("recover 1 --memory-multiplier 4").says("weft run 1");
    assert_eq!(figure(&sandbox, "small", "runtime"), "PT10M");
    sandbox.fails("run 1");
    let statuses =
        json!({"hog": "completed", "report": "completed", "fine": "completed", "broken": "failed"});
    assert_eq!(json!(sandbox.statuses(1)), statuses);
    assert_eq!(sandbox.lines("fine_runs").len(), 1);
    assert!(sandbox.ok("-f json events list 1").stdout.contains("\"recovery\""));
    sandbox.fails("recover 1").says("--retry-unknown");
}

#[test]
fn a_job_that_no_partition_can_cure_does_not_hold_up_the_others() {
    let sandbox = Sandbox::new();
    sandbox.create(
        "
name: limits
resource_requirements:
  - {name: day, num_cpus: 1, memory: 1g, runtime: P1D}
  - {name: year, num_cpus: 1, memory: 1g, runtime: P365D}
jobs:
  - {name: curable, command: exit 152, resource_requirements: day}
  - {name: hopeless, command: exit 152, resource_requirements: year}
slurm_schedulers: [{name: long, account: solar, walltime: 365-00:00:00}]
",
    );
    sandbox.fails("run 1");
    let preview = sandbox.json("recover 1 --profile dane --dry-run");
    assert_eq!(columns(&preview["diagnoses"], &["retry"]), json!([[true], [false]]));
    assert!(text(&preview["diagnoses"][1]["explanation"]).contains("no partition offers more"));
    assert_eq!(columns(&preview["plan"]["groups"], &["partition", "job_count"]), json!([["pserial", 1]]));
    assert_eq!(preview["obstacle"], json!(null));
}

#[test]
fn the_hook_runs_first_without_a_shell_and_its_failure_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.create("{name: one, jobs: [{name: broken, command: test -e mended}]}");
    sandbox.fails("run 1");
    sandbox.fails("recover 1 --recovery-hook false").says("nothing was changed");
    assert_eq!(sandbox.statuses(1)["broken"], "failed");

    let hook = r#"echo "$@" $TORC_WORKFLOW_ID $TORC_RUN_ID >mended; weft -f json jobs get broken -w 1 >seen"#;
    sandbox.write("hook.sh", hook);
    sandbox.ok("recover 1 --recovery-hook 'bash hook.sh $HOME;'");
    assert_eq!(sandbox.read("mended"), "$HOME; 1 1 1\n");
    assert!(sandbox.read("seen").contains("\"failed\""));
    sandbox.ok("run 1");
    sandbox.fails("recover 1").says("nothing to recover");
}

#[test]
fn a_job_that_reached_its_own_timeout_has_that_raised_and_not_its_runtime() {
    let sandbox = Sandbox::new();
    sandbox.create(
        "
name: slow
resource_requirements: [{name: ample, num_cpus: 1, memory: 1g, runtime: PT10H}]
jobs: [{name: slow, command: 'sleep $([ $WEFT_RUN_ID = 1 ] && echo 600 || echo 2)', timeout: 1s, resource_requirements: ample}]
",
    );
    sandbox.fails("run 1");
    sandbox.ok("recover 1 --runtime-multiplier 60").says("its own timeout");
    assert_eq!(sandbox.json("jobs get slow -w 1")["timeout_seconds"], 60.0);
    assert_eq!(figure(&sandbox, "ample", "runtime"), "PT10H");
    sandbox.ok("run 1");
}

#[test]
fn watch_outlasts_a_restart_of_the_server_and_recover_waits_for_the_end() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("--no-worker");
    sandbox
        .create("{name: one, jobs: [{name: work, command: 'until [ -e go ]; do sleep 0.1; done; false'}]}");
    sandbox.fails("watch 1").says("no allocation and no worker");
    sandbox.run("watch 1 --retry-unknown").with_code(2).says("need --recover");

    let watch = sandbox.spawn("-f json watch 1 --persistent -p 0.1");
    wait_until("it watches", || watch.stderr().contains("0 workers"));
    server.process.signal(Signal::KILL);
    wait_until("it has started a stand-in", || crate::lease::holder(&sandbox)["kind"] == "on_demand");
    let _server = sandbox.server("--no-worker");
    let _run = sandbox.spawn("run 1");
    sandbox.wait_for_status(1, "work", "running");
    sandbox.fails("recover 1 --retry-unknown").says("still has 1 running job");
    sandbox.write("go", "");
    assert_eq!(watch.wait().with_code(1).json()["status"], "failed");
}

#[test]
fn resources_are_checked_and_corrected_by_what_was_used() {
    let sandbox = Sandbox::new();
    sandbox.create(
        "
name: sizes
execution_config: {mode: direct, limit_resources: false}
resource_requirements:
  - {name: tight, num_cpus: 1, memory: 20m, runtime: PT10M}
  - {name: loose, num_cpus: 1, memory: 3g, runtime: PT2H}
jobs:
  - {name: greedy, command: dd if=/dev/zero of=/dev/null bs=100M count=1, resource_requirements: tight}
  - {name: modest, command: sleep 0.5, resource_requirements: loose}
",
    );
    sandbox.ok("run 1 --max-parallel-jobs 2");
    let check = sandbox.json("workflows check-resources 1");
    assert_eq!(columns(&check["violations"], &["job_name", "resource_type"]), json!([["greedy", "Memory"]]));

    let changes = |flags: &str| {
        let corrected = sandbox.json(&format!("workflows correct-resources 1 {flags}"));
        columns(&corrected["corrections"], &["requirements_name", "figure"])
    };
    assert_eq!(changes("--dry-run"), json!([["tight", "memory"], ["loose", "memory"], ["loose", "runtime"]]));
    assert_eq!(changes("--no-downsize"), json!([["tight", "memory"]]));
    let mebibytes: u32 = figure(&sandbox, "tight", "memory").trim_end_matches('m').parse().unwrap();
    assert!((120..140).contains(&mebibytes), "{mebibytes}");
    assert_eq!(figure(&sandbox, "loose", "memory"), "3g");
    assert_eq!(sandbox.json("workflows check-resources 1")["over_utilization_count"], 0);
    sandbox.fails("workflows correct-resources 1 --cpu-multiplier 0.5").says("from 1 to 1000");
}

#[test]
fn logs_are_searched_narrowly_by_the_command_and_the_route() {
    let sandbox = after_two_failures();
    let keys = ["pattern_description", "line_number", "affected_jobs/0/job_name"];
    let found = columns(&sandbox.json("slurm parse-logs")["items"], &keys);
    assert_eq!(found, json!([["Disk full", 1, "broken"]]));
    assert_eq!(sandbox.json("slurm parse-logs 2 -o weft_output")["files_scanned"], 0);
    sandbox.fails("slurm parse-logs nowhere").says("cannot read the folder nowhere");

    let server = sandbox.server("--no-worker --db weft_output/weft.db");
    assert_eq!(columns(&call(&server, "/workflows/1/log_findings", None).unwrap()["items"], &keys), found);
}
