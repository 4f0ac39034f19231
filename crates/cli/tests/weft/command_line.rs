//! Finding the server, the config, and the habits of every command.

use std::{fs::File, os::unix::fs::symlink, process::Stdio};

use crate::harness::{Process, Sandbox, Signal, WEFT, wait_until};

const ONE_JOB: &str = "{name: w, jobs: [{name: a, command: 'true'}]}";
const GATED: &str =
    "{name: w, jobs: [{name: a, command: 'touch started; until [ -e go ]; do sleep 0.05; done'}]}";

#[test]
fn looking_leaves_no_files() {
    let sandbox = Sandbox::new();
    sandbox.ok("workflows list").says("There are no workflows.");
    sandbox.fails("status 7").says("7");
    sandbox.fails("status").says("weft workflows list");
    sandbox.fails("--db typo.db workflows list").says("there is no database typo.db");
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 0);
}

#[test]
fn the_users_server_is_found_from_any_folder_unless_a_database_is_named() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("--db elsewhere/my.db");
    sandbox.create(ONE_JOB);
    assert!(!sandbox.path("weft_output").exists());
    assert_eq!(sandbox.items(&format!("workflows list --url {}/api/v1", server.url)).len(), 1);
    assert!(sandbox.items("-s workflows list").is_empty() && sandbox.items("workflows list -s").is_empty());
    sandbox.fails("server --db elsewhere/my.db").says("weft server stop");
    sandbox.ok("server link").says(&server.token);

    sandbox.ok("server stop");
    server.process.wait().with_code(0);
    assert_eq!(sandbox.items("workflows list --db elsewhere/my.db").len(), 1);
}

#[test]
fn a_stranger_needs_the_token() {
    let (owner, mut stranger) = (Sandbox::new(), Sandbox::new());
    let server = owner.server("");
    stranger.set_env("TORC_API_URL", format!("{}/torc-service/v1", server.url));
    stranger.set_env("http_proxy", "http://127.0.0.1:1");
    stranger.fails("workflows list").says("wants a token").says("WEFT_TOKEN");
    stranger.set_env("WEFT_TOKEN", "wrong");
    stranger.fails("workflows list").says("does not accept this token");
    stranger.set_env("WEFT_TOKEN", &server.token);
    stranger.ok("workflows list");
    drop(server);
    stranger.fails("workflows list").says("cannot reach the weft server");
}

#[test]
fn commands_that_start_together_share_one_database() {
    let sandbox = Sandbox::new();
    sandbox.write("spec.yaml", ONE_JOB);
    let commands: Vec<_> =
        ["create", "run"].repeat(3).iter().map(|verb| sandbox.spawn(&format!("{verb} spec.yaml"))).collect();
    for command in commands {
        command.wait().with_code(0);
    }
    assert_eq!(sandbox.items("workflows list").len(), 6);
}

#[test]
fn a_runs_server_stays_for_a_second_run() {
    let sandbox = Sandbox::new();
    let first = sandbox.spawn(&format!("run {}", sandbox.create(GATED)));
    sandbox.wait_for_file("started");
    let id = sandbox.create(&GATED.replace("started", "started_too").replace("go", "go_too"));
    let second = sandbox.spawn(&format!("run {id}"));
    sandbox.wait_for_file("started_too");

    sandbox.write("go", "");
    first.wait().with_code(0);
    sandbox.write("go_too", "");
    second.wait().with_code(0);
}

#[test]
fn a_short_commands_server_stays_for_those_who_joined_it() {
    let sandbox = Sandbox::new();
    sandbox.create(&GATED.replace("touch", "echo begun; touch"));
    let monitor = sandbox.spawn("events monitor 1");
    wait_until("it serves", || monitor.stderr().contains("Watching"));
    let run = sandbox.spawn("run 1");
    sandbox.wait_for_file("started");
    let follower = sandbox.spawn("logs a -f");
    wait_until("it follows", || follower.stdout().contains("begun"));
    monitor.signal(Signal::INT);
    monitor.wait().with_code(0);

    sandbox.write("go", "");
    run.wait().with_code(0);
    follower.wait().with_code(0);
    assert_eq!(sandbox.attempts(1, "a").len(), 1);
}

#[test]
fn later_config_layers_win_key_by_key_and_a_bad_one_is_named() {
    let mut sandbox = Sandbox::new();
    sandbox.write("../home/.config/weft/config.toml", "[client]\nformat = 'csv'\nrun.output_dir = 'logs'");
    sandbox.ok("workflows list").says("ID,Name,Run");
    sandbox.write("torc.toml", "[client]\nformat = 'table'\nfromat = 1");
    sandbox.ok("workflows list").says("no workflows").says("client.fromat in torc.toml has no effect");
    sandbox.set_env("WEFT_CLIENT__FORMAT", "json");
    sandbox.ok("workflows list").json();
    sandbox.ok("workflows list -f csv").says("ID,Name,Run");
    sandbox.ok(&format!("run {}", sandbox.create(ONE_JOB)));
    assert!(sandbox.path("logs/job_stdio").exists());

    sandbox.write("weft.toml", "[client.run]\nnum_cpus = 'many'");
    sandbox.fails("workflows list").says("weft.toml").says("line 2").says("num_cpus");
}

#[test]
fn called_as_torc_it_keeps_torcs_folder_and_mode() {
    let sandbox = Sandbox::new();
    symlink(WEFT, sandbox.path("torc")).unwrap();
    sandbox.write("spec.yaml", ONE_JOB);
    let mut torc = sandbox.program(sandbox.path("torc"));
    torc.args(["run", "spec.yaml"]);
    Process::start(torc).wait().with_code(0);
    assert!(sandbox.path("torc_output/job_stdio").exists());
    assert_eq!(
        sandbox.json("--db torc_output/torc.db workflows get 1")["execution_config"]["mode"],
        "direct"
    );
}

#[test]
fn users_text_stays_text() {
    let sandbox = Sandbox::new();
    sandbox.create(r#"{name: w, jobs: [{name: "=SUM(A1)", command: "echo \"a,b\"\n\e[31m"}]}"#);
    let csv = sandbox.ok("jobs list 1 -f csv").stdout;
    let header = "ID,Name,Status,Priority,Compute Node,Elapsed,Command";
    assert_eq!(csv, format!("{header}\n1,'=SUM(A1),uninitialized,0,,,\"echo \"\"a,b\"\"\n\x1b[31m\"\n"));
    assert_eq!(sandbox.ok("jobs list 1 -f csv -s failed").stdout, format!("{header}\n"));
    assert!(!sandbox.ok("jobs list 1").says(r"\n\u{1b}[31m").stdout.contains('\x1b'));
    sandbox.ok("jobs list 1 -f csv -x command -x ELAPSED").says("Priority,Compute Node\n");
}

#[test]
fn a_long_list_is_whole_across_pages_and_a_closed_pipe_is_no_error() {
    let sandbox = Sandbox::new();
    sandbox.create("{name: w, jobs: [{name: 'j{i}', command: x, parameters: {i: '1:10005'}}]}");
    let ids = |flags: &str| -> Vec<_> {
        sandbox.items(&format!("jobs list 1 {flags}")).iter().map(|job| job["id"].as_i64().unwrap()).collect()
    };
    assert_eq!(ids("--offset 2"), (3..=10_005).collect::<Vec<_>>());
    assert_eq!(ids("--limit 2 --sort-by id --reverse-sort"), [10_005, 10_004]);

    let mut list =
        sandbox.command("jobs list 1 -f csv").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(list.stdout.take());
    let output = list.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn nothing_is_deleted_without_a_yes() {
    let sandbox = Sandbox::new();
    sandbox.create(ONE_JOB);
    let answer = |text: &str| {
        sandbox.write("answer", text);
        let mut command = sandbox.command("delete 1");
        command.stdin(File::open(sandbox.path("answer")).unwrap());
        Process::start(command).wait().with_code(0)
    };
    sandbox.fails("delete 1").says("--no-prompts");
    sandbox.fails("delete 1 --no-prompts -f csv");
    sandbox.fails("delete 1 2 --no-prompts");
    answer("n\n").says("Nothing was changed");
    assert_eq!(sandbox.items("workflows list").len(), 1);
    answer("y\n").says("Deleted workflow 1");
    assert!(sandbox.items("workflows list").is_empty());
}

#[test]
fn wrong_usage_exits_2_and_creates_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("spec.yaml", ONE_JOB);
    for arguments in [
        "rnu",
        "run spec.yaml -j 0",
        "run spec.yaml --memory-gb 0",
        "run spec.yaml --end-time 2001-01-01T00:00",
        "status 1 --log-level loud",
        "jobs list 1 -s done",
        "files update 1",
    ] {
        sandbox.run(arguments).with_code(2);
    }
    assert!(!sandbox.path("weft_output").exists());
}
