//! One server for several people.

mod accounts;
mod crowd;
mod deployment;
mod dispatching;
pub mod http;
mod identity;
mod places;
mod private_files;
mod rights;
mod server_account;
mod sharing;
mod sizes;
mod stalls;
mod walk;
mod worker_reports;

use std::{io::Write, process::Stdio};

use serde_json::json;

use self::http::Http;
use crate::harness::{Outcome, Process, Sandbox, Server, text};

const PASSWORD: &str = "correct horse";
const UNTIL_GO: &str = "touch started; until [ -e go ]; do sleep 0.05; done";

/// A server, and whoever started it as `admin`.
struct Team {
    server: Server,
    admin: Http,
    sandbox: Sandbox,
}

/// Someone with an account, a folder and a home of their own.
struct Member {
    http: Http,
    sandbox: Sandbox,
}

impl Team {
    fn start(flags: &str) -> Self {
        Self::in_sandbox(Sandbox::new(), flags)
    }

    fn in_sandbox(sandbox: Sandbox, flags: &str) -> Self {
        let server = sandbox.server(flags);
        Self { admin: Http::new(&server.url).bearer(&server.token), server, sandbox }
    }

    fn stranger(&self) -> Http {
        Http::new(&self.server.url)
    }

    fn member(&self, name: &str) -> Member {
        self.member_in(Sandbox::new(), name)
    }

    fn member_in(&self, mut sandbox: Sandbox, name: &str) -> Member {
        self.admin.post("/users", json!({"name": name, "password": PASSWORD})).ok();
        let made = self.stranger().basic(name, PASSWORD).post("/tokens", json!({"name": "tests"})).ok();
        sandbox.set_env("WEFT_URL", &self.server.url);
        sandbox.set_env("WEFT_TOKEN", text(&made["token"]));
        Member { http: self.stranger().bearer(&text(&made["token"])), sandbox }
    }

    fn group(&self, name: &str, members: &[&str]) -> i64 {
        let id = self.admin.post("/access_groups", json!({"name": name})).ok()["id"].as_i64().unwrap();
        for member in members {
            self.admin.post(&format!("/access_groups/{id}/members"), json!({"user_name": member})).ok();
        }
        id
    }

    /// Whoever has the link that `POST /shares` has made.
    fn guest(&self, share: &serde_json::Value) -> Http {
        let token = text(&share["path"]).split('/').nth(2).unwrap().to_owned();
        Http::new(&format!("{}/s/{token}", self.server.url))
    }
}

fn one_job(name: &str, command: &str) -> String {
    json!({"name": name, "jobs": [{"name": "work", "command": command}]}).to_string()
}

/// Runs a command with these lines on its standard input.
#[track_caller]
fn typing(sandbox: &Sandbox, arguments: &str, lines: &[&str]) -> Outcome {
    let (reader, mut writer) = std::io::pipe().unwrap();
    writeln!(writer, "{}", lines.join("\n")).unwrap();
    drop(writer);
    let mut command = sandbox.command(arguments);
    command.stdin(Stdio::from(reader));
    Process::start(command).wait()
}
