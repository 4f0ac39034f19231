//! A hook that is a shell command.

use std::{
    io::{self, Read, Seek, SeekFrom, Write},
    path::Path,
};

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;
use tokio::process::{Child, Command};
use weft_model::hooks::HookEvent;

use super::listener::{Answer, Veto};
use crate::access::ServerAccount;

const VETO_CODE: i32 = 3;
const KEPT_BYTES: i64 = 1 << 20;

/// A process that is killed with all its children, unless it has been waited for.
pub(super) struct Group(pub Child);

impl Group {
    pub fn start(_: ServerAccount, command: &mut Command) -> io::Result<Self> {
        command.process_group(0).spawn().map(Self)
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if let Some(leader) = self.0.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
            _ = kill_process_group(leader, Signal::KILL);
        }
    }
}

pub(super) async fn run(
    account: ServerAccount,
    script: &str,
    folder: &Path,
    event: HookEvent,
    payload: &Value,
) -> Result<Answer, String> {
    let (code, stdout, stderr) =
        execute(account, script, folder, payload).await.map_err(|error| format!("cannot run it: {error}"))?;
    let last_line = |bytes: &[u8]| {
        String::from_utf8_lossy(bytes)
            .lines()
            .map(str::trim)
            .rfind(|line| !line.is_empty())
            .map(str::to_owned)
    };
    match code {
        Some(0) if event.is_question() => Answer::parse(&stdout),
        Some(0) => Ok(Answer::default()),
        Some(VETO_CODE) if event.is_question() => {
            let reason = last_line(&stdout).or_else(|| last_line(&stderr)).unwrap_or_default();
            Ok(Answer { veto: Some(Veto::Reason(reason)), ..Answer::default() })
        }
        _ => {
            let ending = code.map_or("was killed".to_owned(), |code| format!("exited with code {code}"));
            Err(format!(
                "it {ending}{}",
                last_line(&stderr).map(|line| format!(": {line:.500}")).unwrap_or_default()
            ))
        }
    }
}

/// The streams are files, so that neither an unread event nor a process left in the background holds it up.
async fn execute(
    account: ServerAccount,
    script: &str,
    folder: &Path,
    payload: &Value,
) -> io::Result<(Option<i32>, Vec<u8>, Vec<u8>)> {
    let (mut stdin, stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?, tempfile::tempfile()?);
    stdin.write_all(format!("{payload}\n").as_bytes())?;
    stdin.rewind()?;
    let mut command = Command::new("bash");
    command.args(["-c", script]).current_dir(folder);
    command.stdin(stdin).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
    for (name, pointer) in [
        ("WEFT_EVENT", "/event"),
        ("WEFT_WORKFLOW_ID", "/workflow/id"),
        ("WEFT_JOB_ID", "/job/id"),
        ("WEFT_JOB_NAME", "/job/name"),
        ("WEFT_RETURN_CODE", "/result/return_code"),
    ] {
        match payload.pointer(pointer) {
            Some(Value::String(text)) => command.env(name, text),
            Some(number) => command.env(name, number.to_string()),
            None => command.env_remove(name),
        };
    }
    let status = Group::start(account, &mut command)?.0.wait().await?;
    Ok((status.code(), tail(stdout)?, tail(stderr)?))
}

fn tail(mut file: std::fs::File) -> io::Result<Vec<u8>> {
    file.seek(SeekFrom::End(-KEPT_BYTES)).or_else(|_| file.seek(SeekFrom::Start(0)))?;
    let mut bytes = Vec::new();
    file.take(KEPT_BYTES.unsigned_abs()).read_to_end(&mut bytes).map(|_| bytes)
}
