//! A server, or another process, that can outlive the command that starts it.

use std::{
    env,
    fs::{self, File},
    io::{Read, Seek, SeekFrom},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context as _, Result, anyhow, bail};
use rustix::process::{Pid, Signal, kill_process};
use tokio::time::sleep;
use weft_server::{
    discovery,
    lease::{self, Stamp},
};

use crate::{config, context::Context, limits::LimitFlags, output::note};

/// How to start a server for one folder's database.
#[derive(Clone)]
pub struct Recipe {
    pub database: PathBuf,
    program: &'static str,
    arguments: Vec<String>,
}

impl Recipe {
    pub fn new(context: &Context, database: PathBuf, limits: LimitFlags) -> Self {
        let mut arguments: Vec<_> = limits.to_arguments().collect();
        let memory = context.flags.memory;
        arguments.extend(memory.in_memory.then(|| "--in-memory".to_owned()));
        arguments
            .extend(memory.snapshot_interval_seconds.map(|it| format!("--snapshot-interval-seconds={it}")));
        let level = (context.flags.log_level.clone())
            .or_else(|| config::non_empty("RUST_LOG"))
            .or_else(|| context.config.client.log_level.clone());
        arguments.push(format!("--log-level={}", level.as_deref().unwrap_or("warn")));
        Self { database, program: context.program, arguments }
    }

    pub fn command(&self, is_lasting: bool, expired: Option<Stamp>) -> Result<Command> {
        // The program's file may have been replaced while a command waited.
        let program = env::current_exe().ok().filter(|path| path.exists()).unwrap_or("/proc/self/exe".into());
        let mut command = Command::new(program);
        command.arg0(self.program).args(["server", "--for-command", "--host=127.0.0.1", "--port=0", "--db"]);
        command.arg(std::path::absolute(&self.database)?).args((!is_lasting).then_some("--while-used"));
        // A lasting server logs as its own settings say.
        command.args(self.arguments.iter().filter(|word| !is_lasting || !word.starts_with("--log-level")));
        command.args(expired.map(|stamp| format!("--expired={stamp}")));
        Ok(command)
    }
}

/// A server that this command has started.
pub struct Started {
    child: Child,
    database: PathBuf,
    /// Read up to what has been shown.
    log: File,
}

impl Started {
    pub fn spawn(database: &Path, mut command: Command) -> Result<Self> {
        let log_path = discovery::beside(database, ".log");
        let open = || {
            database.parent().map_or(Ok(()), fs::create_dir_all)?;
            let writer = File::options().create(true).append(true).open(&log_path)?;
            let mut reader = File::open(&log_path)?;
            reader.seek(SeekFrom::End(0)).map(|_| (writer, reader))
        };
        let (writer, log) = open().with_context(|| format!("cannot write {}", log_path.display()))?;
        // Its standard output holds the token, which belongs in no log.
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(writer);
        leave_terminal(&mut command);
        Ok(Self {
            child: command.spawn().context("cannot start a server")?,
            database: database.to_owned(),
            log,
        })
    }

    /// Waits until it listens. False if it has left the database to another server.
    pub async fn serves(&mut self) -> Result<bool> {
        let start = Instant::now();
        loop {
            if lease::server_of(&self.database)
                .is_some_and(|found| self.is(found.address.pid, &found.address.hostname))
            {
                return Ok(true);
            }
            if let Some(status) = self.child.try_wait()? {
                return if status.success() { Ok(false) } else { Err(self.failure(status)) };
            }
            pause(start).await;
        }
    }

    pub fn is(&self, pid: u32, hostname: &str) -> bool {
        pid == self.child.id() && hostname == discovery::hostname()
    }

    pub fn signal(&mut self, signal: Signal) {
        if matches!(self.child.try_wait(), Ok(None)) {
            _ = kill_process(Pid::from_child(&self.child), signal);
        }
    }

    /// Gives `None` while it runs, and else whether it has ended well.
    pub fn outcome(&mut self) -> Option<Result<()>> {
        let status = self.child.try_wait().ok()??;
        Some(if status.success() { Ok(()) } else { Err(self.failure(status)) })
    }

    /// Passes on what it has logged, since its warnings are about this command's work.
    pub fn show_log(&mut self) {
        // It has read the same config files, whose warnings this command has given.
        for line in self.new_log().lines().filter(|line| !line.starts_with("warning:")) {
            note!("{line}");
        }
    }

    fn new_log(&mut self) -> String {
        let mut bytes = Vec::new();
        _ = self.log.read_to_end(&mut bytes);
        String::from_utf8_lossy(&bytes).into_owned()
    }

    fn failure(&mut self, status: ExitStatus) -> anyhow::Error {
        match self.new_log().rsplit_once("error: ") {
            Some((_, reason)) => anyhow!("{}", reason.trim_end()),
            None => {
                let log = discovery::beside(&self.database, ".log");
                anyhow!("the server has ended ({status}); its log is {}", log.display())
            }
        }
    }
}

/// Short at first, since a server starts and ends within milliseconds.
pub async fn pause(since: Instant) {
    sleep((since.elapsed() / 20).clamp(Duration::from_millis(1), Duration::from_millis(100))).await;
}

/// Returns once the database has a server, even if another command's came first.
pub async fn launch(database: &Path, command: Command) -> Result<()> {
    match Started::spawn(database, command)?.serves().await {
        Ok(true) => Ok(()),
        _ if lease::server_of(database).is_some() => Ok(()),
        Ok(false) => bail!("the server has ended at once"),
        Err(error) => Err(error.context("the server did not start")),
    }
}

/// Starts a process that leads from a port of this host to the database's server, for as long as it is used.
/// Gives its URL.
pub async fn relay(database: &Path) -> Result<String> {
    let mut command = Command::new(env::current_exe()?);
    command
        .args(["--format=json", "server", "--while-used", "--host=127.0.0.1", "--port=0", "--db"])
        .arg(database);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
    leave_terminal(&mut command);
    let stdout =
        command.spawn().context("cannot start a relay")?.stdout.context("the relay has no output")?;
    let read = || serde_json::Deserializer::from_reader(stdout).into_iter::<serde_json::Value>().next();
    let announced = tokio::task::spawn_blocking(read).await?.and_then(Result::ok).unwrap_or_default();
    Ok(announced["url"].as_str().context("no relay to the server could be started on this host")?.to_owned())
}

/// Gives the process a session of its own, which keeps the terminal's signals from it.
pub fn leave_terminal(command: &mut Command) {
    // SAFETY: `setsid` is safe between fork and exec.
    unsafe { command.pre_exec(|| Ok(rustix::process::setsid().map(drop)?)) };
}
