//! `weft server` as a process: its database, running in the background, and what `torc-server` adds.

use std::{
    env, fs, io,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{self, Command},
    thread,
};

use anyhow::{Context as _, Result, bail};
use clap::Args;
use tempfile::TempDir;
use weft_server::Server;

use crate::{
    config,
    connection::{self, background},
    context::Context,
    exit::Exit,
    logging::LogSettings,
    output::note,
    spellings::called_as,
};

const TORC_SERVER: &str = "torc-server";

#[derive(Args)]
#[command(next_help_heading = "As a process")]
pub struct ProcessFlags {
    /// Go on in the background, with the log beside the database
    #[arg(long)]
    pub daemon: bool,
    /// Keep the process id in this file while serving
    #[arg(long, value_name = "FILE")]
    pid_file: Option<PathBuf>,
    #[command(flatten)]
    pub logging: LogSettings,
    /// End when the parent closes standard input.
    #[arg(long, hide = true, conflicts_with = "daemon")]
    shutdown_on_stdin_eof: bool,
}

/// The file to serve.
pub struct Database {
    pub path: PathBuf,
    /// Holds that of `--db :memory:`, which ends with the server.
    scratch: Option<TempDir>,
}

impl Database {
    /// `configured` is that of the config file.
    pub fn choose(context: &Context, configured: Option<&Path>) -> Result<Self> {
        // Many programs read this variable, so only Torc's name does.
        let from_variable = config::non_empty("DATABASE_URL").filter(|_| called_as() == TORC_SERVER);
        let named = context.flags.db.as_deref().or(from_variable.as_deref().map(Path::new)).or(configured);
        let path = match named.and_then(|path| path.to_str()?.strip_prefix("sqlite:")) {
            Some(url) => url.trim_start_matches("//").split('?').next().unwrap_or_default().into(),
            None => named.map_or_else(|| context.database(), Path::to_owned),
        };
        if path.as_os_str() != ":memory:" {
            return Ok(Self { path, scratch: None });
        }
        let scratch = TempDir::with_prefix_in("weft-", weft_server::memory::folder())?;
        Ok(Self { path: scratch.path().join("weft.db"), scratch: Some(scratch) })
    }
}

/// Removes the pid file when it is dropped.
pub struct Presence(Option<PathBuf>);

impl Drop for Presence {
    fn drop(&mut self) {
        self.0.iter().for_each(|path| drop(fs::remove_file(path)));
    }
}

impl ProcessFlags {
    /// Call it once the server listens.
    pub fn attend(&self, server: &Server) -> Result<Presence> {
        if let Some(path) = &self.pid_file {
            let written = fs::write(path, format!("{}\n", process::id()));
            written.with_context(|| format!("cannot write {}", path.display()))?;
        }
        if self.shutdown_on_stdin_eof {
            let stop_request = server.state().stop_request.clone();
            thread::spawn(move || {
                let _ = io::copy(&mut io::stdin(), &mut io::sink());
                stop_request.cancel();
            });
        }
        Ok(Presence(self.pid_file.clone()))
    }
}

/// What scripts for `torc-server` wait for.
pub fn print_port_for_torc(context: &Context, server: &Server) {
    let port = server.url().split('/').nth(2).and_then(|authority| authority.rsplit(':').next());
    if let (Some(port), true) = (port, called_as() == TORC_SERVER) {
        let _ = context.output.line(format_args!("TORC_SERVER_PORT={port}"));
    }
}

/// Starts this command again without `--daemon`, and returns once that one serves.
pub async fn detach(context: &Context, database: &Database) -> Result<()> {
    if database.scratch.is_some() {
        return Err(Exit::usage("--daemon needs a database file; to keep that in memory, add --in-memory"));
    }
    if weft_server::is_read_only(&database.path) {
        return Err(Exit::usage(
            "--daemon keeps its log beside the database, which is read-only; leave it out",
        ));
    }
    if connection::holder_of(&database.path).await?.is_some() {
        bail!(
            "a server holds {} already; `{}` ends it",
            database.path.display(),
            context.command("server stop")
        );
    }
    let mut command = Command::new(env::current_exe()?);
    command.arg0(called_as()).args(env::args_os().skip(1).filter(|word| word != "--daemon"));
    let mut started = background::Started::spawn(&database.path, command)?;
    started.serves().await.context("the server did not start")?;
    let served = connection::holder_of(&database.path).await?.context("the server has ended at once")?;
    let client = connection::client_of(context, &database.path, &served)?;
    let sign_in = client.token().map(|token| format!("?token={token}")).unwrap_or_default();
    note!("Serving in the background; `{}` ends it.", context.command("server stop"));
    let link = format!("{}/{sign_in}", client.root_url());
    context.output.report_line(&serde_json::json!({"url": client.root_url(), "sign_in_link": link}), &link)
}

/// `torc-server` takes variables from a `.env` file too. Call it before any thread is started.
pub fn read_dot_env() {
    let text =
        (called_as() == TORC_SERVER).then(|| fs::read_to_string(".env").ok()).flatten().unwrap_or_default();
    let words = text.lines().filter(|line| !line.contains('\0')).filter_map(shlex::split).flatten();
    for word in words {
        if let Some((name, value)) =
            word.split_once('=').filter(|(name, _)| !name.is_empty() && env::var_os(name).is_none())
        {
            // SAFETY: there is no other thread yet.
            unsafe { env::set_var(name, value) };
        }
    }
}
