//! A file that an account may not look at is never taken for a missing one.

use std::{
    fs,
    os::unix::{fs::PermissionsExt, process::CommandExt},
};

use serde_json::json;

use super::{Member, Team};
use crate::{
    harness::{Process, Sandbox, Server, WEFT},
    slurm,
    team::http::Http,
};

/// The account `bin`, which every Debian has. The member's commands run as root.
const OTHER_ACCOUNT: u32 = 2;

fn set_mode(sandbox: &Sandbox, path: &str, mode: u32) {
    fs::set_permissions(sandbox.path(path), fs::Permissions::from_mode(mode)).unwrap();
}

/// A sandbox that the other account can work in.
fn open_sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    // The build folder may be closed to that account.
    if fs::hard_link(WEFT, sandbox.path("weft")).is_err() {
        // A copy by this process could be held open by another test's fork, and so be busy when it is run.
        assert!(sandbox.program("cp").args([WEFT, "weft"]).status().unwrap().success());
    }
    ["..", "../home", "."].into_iter().for_each(|folder| set_mode(&sandbox, folder, 0o777));
    sandbox
}

fn spawn_as_other(sandbox: &Sandbox, arguments: &str) -> Process {
    let mut command = sandbox.program(sandbox.path("weft"));
    command.args(arguments.split(' ')).uid(OTHER_ACCOUNT).gid(OTHER_ACCOUNT).env("USER", "bin");
    Process::start(command)
}

/// A server under the other account, and a member whose folder is closed to it.
fn team_and_member(hers: Sandbox) -> (Team, Member) {
    let sandbox = open_sandbox();
    let server = Server::ready(spawn_as_other(&sandbox, "server --port 0"));
    let team = Team { admin: Http::new(&server.url).bearer(&server.token), server, sandbox };
    let ada = team.member_in(hers, "ada");
    set_mode(&ada.sandbox, ".", 0o700);
    ada.sandbox.write("in.txt", "given");
    (team, ada)
}

fn pipeline() -> serde_json::Value {
    json!({
        "name": "private",
        "files": [{"name": "in", "path": "in.txt"}, {"name": "out", "path": "out.txt"}],
        "jobs": [
            {"name": "copy", "command": "cat ${files.input.in} >> ${files.output.out}"},
            {"name": "work", "command": "test -e mended"},
        ],
    })
}

#[test]
fn a_members_commands_look_at_her_files_and_the_server_says_when_it_cannot() {
    let (_team, ada) = team_and_member(Sandbox::new());
    ada.sandbox.write("spec.json", pipeline().to_string());
    ada.sandbox.fails("run spec.json");
    ada.sandbox.fails("rerun 1");
    for route in ["rerun", "reinitialize", "initialize"] {
        let refusal = ada.http.post(&format!("/workflows/1/{route}"), json!({})).has(422).body;
        assert!(refusal.contains("cannot look at in.txt") && refusal.contains("weft rerun 1"), "{refusal}");
    }
    let forced = ada.http.post("/workflows/1/rerun", json!({"force": true, "dry_run": true})).ok();
    assert_eq!((&forced["job_count"], &forced["missing_input_file_count"]), (&json!(1), &json!(0)));
    ada.http.post("/workflows/1/recover", json!({"retry_unknown": true})).has(422);
    ada.sandbox.fails("logs 1").says("may not read");

    ada.sandbox.write("mended", "");
    ada.sandbox.ok("recover 1 --retry-unknown --no-prompts");
    ada.sandbox.ok("run 1");
    assert_eq!(ada.sandbox.read("out.txt"), "given");

    fs::remove_file(ada.sandbox.path("out.txt")).unwrap();
    ada.sandbox.ok("rerun 1 --dry-run").says("its output out.txt is missing");
}

#[test]
fn her_own_dispatcher_looks_for_a_submission() {
    let (_team, ada) = team_and_member(slurm::sandbox());
    ada.sandbox.write("mended", "");
    ada.sandbox.submit(&slurm::spec(pipeline()), "");
    ada.sandbox.wait_for_success();
    ada.sandbox.ok("rerun 1").says("is up to date");
}

#[test]
fn a_folder_that_is_closed_to_the_user_herself_is_called_so() {
    let sandbox = open_sandbox();
    let run = |arguments: &str| spawn_as_other(&sandbox, arguments).wait().with_code(1);
    let spec = |command: &str| {
        let files = [json!({"name": "data", "path": "closed/data.txt"})];
        json!({"name": "closed", "files": files, "jobs": [{"name": "work", "command": command}]}).to_string()
    };
    sandbox.write("closed/data.txt", "1\n");
    set_mode(&sandbox, "closed", 0o700);
    sandbox.write("reads.json", spec("cat ${files.input.data}"));
    run("run reads.json").says("cannot look at closed/data.txt");
    sandbox.write("writes.json", spec("true ${files.output.data}"));
    run("run writes.json").says("its output closed/data.txt cannot be checked");

    run("--db closed/weft.db workflows list").says("Permission denied");
    let keys = sandbox.read("weft_output/weft.db.keys");
    std::os::unix::fs::chown(sandbox.path("weft_output/weft.db.keys"), Some(0), None).unwrap();
    run("workflows list").says("weft.db.keys");
    assert_eq!(sandbox.read("weft_output/weft.db.keys"), keys);
    fs::remove_file(sandbox.path("weft_output/weft.db.keys")).unwrap();

    // A namesake beside the spec is the second choice, and only for a file that is known to be absent.
    sandbox.write("specs/closed/data.txt", "2\n");
    let job = json!({"name": "j{i}", "command": "true", "parameters": {"i": "@closed/data.txt"}});
    sandbox.write("specs/values.json", json!({"name": "values", "jobs": [job]}).to_string());
    run("create specs/values.json").says("Permission denied");
}
