//! Two login nodes with one folder, which each has mounted through FUSE, so that their file locks do not meet.

use std::process::Command;

use tempfile::TempDir;

use crate::{
    harness::{Process, Sandbox, Signal, wait_until},
    lease::{GATED, ONE_JOB, holder, signal_holder},
};

struct Node {
    sandbox: Sandbox,
    _mount: Process,
}

impl Node {
    fn new(name: &str, shared: &TempDir) -> Self {
        let mut sandbox = Sandbox::new();
        let mut bindfs = Command::new("bindfs");
        bindfs.arg("-f").arg(shared.path()).arg(sandbox.path(""));
        let mut mount = Process::start(bindfs);
        wait_until("the folder is mounted", || {
            assert!(!mount.has_ended(), "bindfs has ended");
            sandbox.path("mounted").exists()
        });
        let rename = format!("hostname {name} && exec \"$0\" \"$@\"");
        sandbox.launcher = ["unshare", "--uts", "sh", "-c", &rename].map(str::to_owned).into();
        sandbox.set_env("WEFT_DATABASE_LEASE_SECONDS", "5");
        Self { sandbox, _mount: mount }
    }
}

impl std::ops::Deref for Node {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.sandbox
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        _ = Command::new("fusermount3").arg("-uz").arg(self.path("")).status();
    }
}

fn site() -> (TempDir, Node, Node) {
    let shared = TempDir::new().unwrap();
    std::fs::write(shared.path().join("mounted"), "").unwrap();
    let (one, two) = (Node::new("login1", &shared), Node::new("login2", &shared));
    (shared, one, two)
}

fn names(sandbox: &Sandbox) -> Vec<String> {
    let mut names: Vec<_> = sandbox.items("workflows list").iter().map(|it| it["name"].to_string()).collect();
    names.sort();
    names.iter().map(|name| name.trim_matches('"').to_owned()).collect()
}

#[test]
fn every_command_on_the_second_node_is_a_client_of_the_first() {
    let (_shared, one, two) = site();
    let server = one.server("");
    let before = holder(&one);
    two.ok(&format!("run {}", two.create(ONE_JOB))).says("Dashboard: http://127.0.0.1:");
    assert_eq!(one.statuses(1)["a"], "completed");
    two.fails("server").says("on login1");
    let curl = |link: &str| two.script(&format!("curl -sSfk --noproxy '*' {link}"));
    let url = before["command_url"].as_str().unwrap();
    curl(&format!("--oauth2-bearer {} {url}/api/v1/workflows/1", server.token)).with_code(0);
    assert_eq!(holder(&two), before);

    two.ok("server stop");
    server.process.wait().with_code(0);
    assert_eq!(two.statuses(1)["a"], "completed");
}

#[test]
fn other_hosts_need_the_owners_token_even_where_this_one_needs_none() {
    let (_shared, one, two) = site();
    let _server = one.server("--no-auth");
    let url = holder(&one)["command_url"].as_str().unwrap().to_owned();
    two.script(&format!("curl -sSfk --noproxy '*' {url}/api/v1/workflows")).with_code(22).says("401");
    two.ok("workflows list");
}

#[test]
fn runs_that_start_together_on_both_nodes_share_one_database() {
    let (_shared, one, mut two) = site();
    // A server that an array task has started ends with that task.
    two.sandbox.set_env("SLURM_JOB_ID", "7");
    one.write("spec.yaml", "{name: w, jobs: [{name: a, command: 'touch ran_$WEFT_WORKFLOW_ID'}]}");
    let commands: Vec<_> = (0..8)
        .map(|at| if at % 2 == 0 { one.spawn("run spec.yaml") } else { two.spawn("create spec.yaml") })
        .collect();
    for command in commands {
        command.wait().with_code(0);
    }
    assert_eq!(names(&one).len(), 8);
    assert_eq!((1..=8).filter(|id| one.path(format!("ran_{id}")).exists()).count(), 4);
}

#[test]
fn a_run_on_the_second_node_takes_over_from_a_holder_that_is_killed() {
    let (_shared, one, two) = site();
    let server = one.server("");
    let run = two.spawn(&format!("run {}", two.create(GATED)));
    two.wait_for_file("started");
    drop(server);
    wait_until("the second node serves", || holder(&two)["hostname"] == "login2");
    assert_eq!(names(&one), ["gated"]);

    two.write("go", "");
    run.wait().with_code(0).says("on login1");
    assert_eq!((one.attempts(1, "a").len(), one.lines("started").len()), (1, 1));
}

#[test]
fn a_suspended_holder_is_replaced_and_writes_nothing_when_it_wakes() {
    let (_shared, one, two) = site();
    let suspended = one.server("");
    one.ok("workflows new -n before");
    signal_holder(&one, Signal::STOP);
    let pid = suspended.process.pid().as_raw_pid();
    // It finds this request waiting when it wakes.
    let link = format!("{}/?token={}", suspended.url, suspended.token);
    let late = one.spawn(&format!("--url {link} workflows new -n late"));

    let successor = two.server("");
    assert!(successor.process.stderr().contains(&format!("process {pid} on login1")));
    two.ok("workflows new -n after");
    suspended.process.signal(Signal::CONT);
    suspended.process.wait().with_code(1).says("another server has taken it over");
    late.wait().with_code(1);
    assert_eq!(holder(&one)["hostname"], "login2");
    one.ok("workflows new -n last");

    drop(successor);
    assert_eq!(names(&two), ["after", "before", "last"]);
}
