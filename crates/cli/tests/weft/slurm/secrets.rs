//! The submitter's environment and the workers' tokens last only while they are needed.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf};

use serde_json::json;

use super::{UNTIL_GO, sandbox, spec};
use crate::{
    harness::{Sandbox, text, wait_until},
    team::http::Http,
};

const ENVIRONMENTS: &str = "weft_output/weft.db.environments";

impl Sandbox {
    /// The files that hold a text, in the working folder and the home folder.
    pub fn files_with(&self, text: &str) -> Vec<PathBuf> {
        let found =
            self.program("grep").args(["-rlF", "-D", "skip", "--exclude=weft", "-e", text, ".."]).output();
        String::from_utf8(found.unwrap().stdout).unwrap().lines().map(|path| self.path(path)).collect()
    }

    pub fn token_files(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path("weft_output")).unwrap().map(|entry| entry.unwrap());
        let is_token = |entry: &fs::DirEntry| entry.file_name().to_string_lossy().starts_with(".token-");
        entries.filter(is_token).map(|entry| entry.path()).collect()
    }

    /// Asserts that exactly one file holds the text, below this folder and closed to others.
    #[track_caller]
    pub fn keeps_privately(&self, text: &str, folder: &str) {
        let files = self.files_with(text);
        let [file] = &files[..] else { panic!("{text} is in {files:?}") };
        assert!(
            file.canonicalize().unwrap().starts_with(self.path(folder).canonicalize().unwrap()),
            "{file:?}"
        );
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    fn with_token(&self, token: &str) -> Http {
        let link = text(&self.json("server link")["sign_in_link"]);
        Http::new(link.split_once("/?token=").unwrap().0).bearer(token)
    }
}

#[test]
fn the_environment_serves_a_recovery_and_each_token_ends_with_its_allocation() {
    let mut sandbox = sandbox();
    // Started first, so that it has no variable of the submitting shell's.
    let _server = sandbox.server("");
    sandbox.set_env("CLOUD_KEY", "first-canary");
    let command = format!("echo ${{CLOUD_KEY%-canary}} >> seen; {UNTIL_GO}; test -e mended");
    sandbox.submit(&spec(json!({"jobs": [{"name": "work", "command": command}]})), "");
    sandbox.wait_for_file("started");
    sandbox.ok("server backup backup");
    sandbox.keeps_privately("first-canary", ENVIRONMENTS);
    let first = sandbox.with_token(&fs::read_to_string(&sandbox.token_files()[0]).unwrap());
    first.get("/workflows/1").ok();
    sandbox.write("go", "");
    sandbox.wait_for_the_end();
    first.get("/workflows/1").has(401);
    wait_until("the token's file is gone", || sandbox.token_files().is_empty());

    sandbox.set_env("CLOUD_KEY", "second-canary");
    sandbox.write("mended", "");
    sandbox.ok("recover 1 --retry-unknown --no-prompts");
    first.get("/workflows/1").has(401);
    sandbox.wait_for_success();
    wait_until("the environment is gone", || !sandbox.path(ENVIRONMENTS).exists());
    assert_eq!(sandbox.files_with("first-canary"), [] as [PathBuf; 0]);
    assert_eq!(sandbox.lines("seen"), ["first", "first"]);
}

#[test]
fn a_rerun_brings_its_own_environment_once_the_kept_one_is_gone() {
    let mut sandbox = sandbox();
    let _server = sandbox.server("");
    sandbox.set_env("SHELL_NAME", "first");
    sandbox.submit(&spec(json!({"jobs": [{"name": "work", "command": "echo $SHELL_NAME >> seen"}]})), "");
    sandbox.wait_for_success();
    wait_until("the environment is gone", || !sandbox.path(ENVIRONMENTS).exists());

    sandbox.set_env("SHELL_NAME", "second");
    sandbox.ok("jobs update work -w 1 --command 'echo $SHELL_NAME >>seen'");
    sandbox.ok("rerun 1");
    sandbox.wait_for_success();
    assert_eq!(sandbox.lines("seen"), ["first", "second"]);
}

#[test]
fn the_token_of_an_actions_own_workers_ends_with_the_run() {
    let sandbox = Sandbox::new();
    let _server = sandbox.server("");
    let local = json!({"trigger_type": "on_workflow_start", "action_type": "schedule_nodes", "scheduler_type": "local"});
    let spec = json!({"name": "local", "actions": [local], "jobs": [{"name": "work", "command": UNTIL_GO}]});
    sandbox.submit(&spec, "");
    sandbox.wait_for_file("started");
    let worker = sandbox.with_token(&fs::read_to_string(&sandbox.token_files()[0]).unwrap());
    worker.get("/workflows/1").ok();
    sandbox.write("go", "");
    wait_until("both are gone", || sandbox.token_files().is_empty() && !sandbox.path(ENVIRONMENTS).exists());
    sandbox.ok("workflows init 1 --no-prompts");
    worker.get("/workflows/1").has(401);
}

#[test]
fn a_lost_environment_is_not_replaced_by_the_servers() {
    let sandbox = sandbox();
    let _server = sandbox.server("");
    let jobs = json!([{"name": "work", "command": UNTIL_GO}, {"name": "next", "command": "true", "depends_on": ["work"]}]);
    let later = super::action(json!({"trigger_type": "on_jobs_ready", "jobs": ["next"]}));
    let mut spec = spec(json!({"jobs": jobs, "actions": [super::action(json!({})), later]}));
    // No worker takes it, so its action has time to fire.
    spec["jobs"][1]["labels"] = json!(["rare"]);
    sandbox.submit(&spec, "");
    sandbox.wait_for_file("started");
    fs::remove_dir_all(sandbox.path(ENVIRONMENTS)).unwrap();
    sandbox.write("go", "");
    sandbox.wait_for_problem("cannot read the environment");
    assert_eq!(sandbox.slurm_jobs().len(), 1);
    sandbox.ok("cancel 1 --no-prompts");
}
