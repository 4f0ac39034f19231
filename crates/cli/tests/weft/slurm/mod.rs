//! Tests on a real Slurm. They share one cluster, which ends with the test process.

mod automatic;
mod faults;
mod hosting;
mod losses;
mod nodes;
mod planning;
mod secrets;
mod sites;
mod submitting;

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use serde_json::{Value, json};

use crate::harness::{Process, Sandbox, text, wait_until};

const LAB: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/slurm-lab");

/// A command that runs until the test writes the file `go`.
pub const UNTIL_GO: &str = "touch started; until [ -e go ]; do sleep 0.1; done";

static SHARED_LAB: LazyLock<PathBuf> = LazyLock::new(|| start_lab(&[]));

/// Its nodes cannot reach the login host's loopback, and the QOS `one` admits one job at a time.
static SPLIT_LAB: LazyLock<PathBuf> = LazyLock::new(|| {
    let lab = start_lab(&["--split-network", "--set", "AccountingStorageEnforce=limits"]);
    on_login_host(&lab).slurm("sacctmgr --immediate add qos one MaxSubmitJobsPerUser=1");
    lab
});

/// Its nodes may be taken down, and its preemptions have a grace time.
static FRAGILE_LAB: LazyLock<PathBuf> = LazyLock::new(|| {
    let lab = start_lab(&["--no-accounting"]);
    sandbox_on(&lab).slurm("scontrol update PartitionName=standby GraceTime=60");
    lab
});

/// Gives the cluster's folder.
fn start_lab(options: &[&str]) -> PathBuf {
    let folder = tempfile::Builder::new().prefix("weft-lab-").tempdir().unwrap().keep();
    let mut command = Command::new(LAB);
    command.arg("up").arg(&folder).args(["--owner", &std::process::id().to_string()]).args(options);
    // The script has time limits of its own.
    let started = command.output().unwrap();
    assert!(started.status.success(), "{}", String::from_utf8_lossy(&started.stderr));
    folder
}

/// A sandbox on the shared cluster, whose dispatcher asks Slurm every second.
pub fn sandbox() -> Sandbox {
    sandbox_on(&SHARED_LAB)
}

/// A sandbox on the login host of a cluster whose hosts have private networks.
fn split_sandbox() -> Sandbox {
    on_login_host(&SPLIT_LAB)
}

fn on_login_host(lab: &Path) -> Sandbox {
    let mut sandbox = sandbox_on(lab);
    sandbox.launcher = [LAB, "login", lab.to_str().unwrap()].map(str::to_owned).into();
    sandbox.set_env("WEFT_WORKER_HOST", "");
    sandbox
}

fn sandbox_on(lab: &Path) -> Sandbox {
    let mut sandbox = Sandbox::new();
    sandbox.set_env("SLURM_CONF", lab.join("slurm.conf").to_str().unwrap());
    sandbox.set_env("WEFT_CLIENT__SLURM__POLL_INTERVAL", "1");
    sandbox
}

/// The base with each key of `changes` laid over it. Null removes a key.
pub fn with(mut base: Value, changes: Value) -> Value {
    let fields = base.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    base
}

/// Half a node, so that tests can share the cluster.
pub fn scheduler(changes: Value) -> Value {
    with(json!({"name": "half", "account": "root", "walltime": "00:10:00", "ntasks_per_node": 2}), changes)
}

pub fn action(changes: Value) -> Value {
    let base = json!({
        "trigger_type": "on_workflow_start",
        "action_type": "schedule_nodes",
        "scheduler_type": "slurm",
        "scheduler": "half",
        "num_allocations": 1,
    });
    with(base, changes)
}

/// One job, `work`, which runs until it is told to end, and one allocation for it.
pub fn spec(changes: Value) -> Value {
    let base = json!({
        "name": "on slurm",
        "jobs": [{"name": "work", "command": UNTIL_GO}],
        "slurm_schedulers": [scheduler(json!({}))],
        "actions": [action(json!({}))],
        "execution_config": {"staggered_start": false},
    });
    with(base, changes)
}

/// These concern workflow 1.
impl Sandbox {
    /// Gives what `weft submit` prints as JSON.
    #[track_caller]
    pub fn submit(&self, spec: &Value, flags: &str) -> Value {
        self.write("spec.json", spec.to_string());
        self.json(&format!("submit spec.json {flags}"))
    }

    /// Runs one of Slurm's commands for its output.
    #[track_caller]
    pub fn slurm(&self, line: &str) -> String {
        let words = shlex::split(line).unwrap();
        let mut command = self.program(&words[0]);
        command.args(&words[1..]);
        Process::start(command).wait().with_code(0).stdout.trim().to_owned()
    }

    /// A field of squeue's `--format` for one job.
    #[track_caller]
    pub fn squeue(&self, job: &Value, field: &str) -> String {
        self.slurm(&format!("squeue --noheader --states=all --jobs={job} --format={field}"))
    }

    /// The ids of the Slurm jobs that were ever submitted from this sandbox.
    #[track_caller]
    pub fn slurm_jobs(&self) -> Vec<String> {
        let listing = self.slurm("squeue --noheader --states=all --sort=i --format=%A|%Z");
        let own = listing.lines().filter_map(|line| line.split_once('|'));
        own.filter(|(_, folder)| Path::new(folder) == self.path("")).map(|(id, _)| id.to_owned()).collect()
    }

    #[track_caller]
    pub fn allocations(&self) -> Vec<Value> {
        self.items("scheduled-compute-nodes list 1")
    }

    /// Waits until the workflow is complete and its allocations have ended, and gives their statuses.
    #[track_caller]
    pub fn wait_for_the_end(&self) -> Vec<String> {
        wait_until("the workflow and its allocations have ended", || {
            let status = self.json("status 1");
            status["is_complete"] == true
                && status["active_scheduled_nodes"] == 0
                && status["pending_scheduled_nodes"] == 0
        });
        self.allocations().iter().map(|allocation| text(&allocation["status"])).collect()
    }

    #[track_caller]
    pub fn wait_for_success(&self) -> Vec<String> {
        let allocations = self.wait_for_the_end();
        let statuses = self.statuses(1);
        assert!(
            statuses.values().all(|status| status == "completed"),
            "{statuses:?}\n{}",
            self.ok("results list 1").stdout
        );
        allocations
    }

    #[track_caller]
    pub fn wait_for_problem(&self, part: &str) {
        wait_until(&format!("the status says {part:?}"), || self.ok("status 1").stdout.contains(part));
    }

    /// Waits for a job's sacct figures.
    #[track_caller]
    pub fn stats_of(&self, job: &str) -> Value {
        let find = || self.items("slurm stats 1").into_iter().find(|stats| stats["job_name"] == job);
        wait_until(&format!("{job} has figures"), || find().is_some());
        find().unwrap()
    }

    /// What a job's last attempt has printed.
    #[track_caller]
    pub fn output_of(&self, job: &str) -> String {
        let result = self.attempts(1, job).pop().unwrap();
        let name = format!("job_wf1_j{}_r{}_a{}.o", result["job_id"], result["run_id"], result["attempt_id"]);
        self.read(&format!("weft_output/job_stdio/{name}")).trim().to_owned()
    }

    /// What a route for time series gives, such as `jobs/1/series`.
    #[track_caller]
    pub fn series(&self, route: &str) -> Value {
        let link = text(&self.json("server link")["sign_in_link"]);
        let (url, token) = link.split_once("?token=").unwrap();
        let reply = self.slurm(&format!("curl -sSf --noproxy * --oauth2-bearer {token} {url}api/v1/{route}"));
        serde_json::from_str(&reply).unwrap()
    }

    /// Puts a script before one of Slurm's commands, for a fault that the real one cannot be made to show.
    /// In it, `real` is that command and `$here` the sandbox's folder.
    pub fn stand_in(&mut self, program: &str, script: &str) {
        let (here, path) = (self.path(""), std::env::var("PATH").unwrap());
        let head = format!(
            "#!/bin/bash\nhere='{}'\nreal() {{ PATH='{path}' command {program} \"$@\"; }}",
            here.display()
        );
        self.write(&format!("bin/{program}"), format!("{head}\n{script}\n"));
        fs::set_permissions(self.path("bin").join(program), fs::Permissions::from_mode(0o755)).unwrap();
        self.set_env("PATH", format!("{}:{path}", self.path("bin").display()));
    }
}
