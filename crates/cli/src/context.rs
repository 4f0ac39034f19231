//! What every command is given: the settings, the way to print, and a server when it asks for one.

use std::{
    fmt::Display,
    path::{Path, PathBuf},
};

use anyhow::Result;
use tokio::sync::OnceCell;
use weft_client::Client;
use weft_model::{records::Version, settings::ExecutionMode};
use weft_worker::log_folder;

use crate::{
    cli::GlobalFlags,
    config::Config,
    connection::{Connection, Purpose},
    limits::LimitFlags,
    output::Output,
    spellings,
};

pub struct Context {
    pub flags: GlobalFlags,
    pub config: Config,
    pub output: Output,
    /// `torc` when the binary is called through a link of that name, else `weft`.
    pub program: &'static str,
    connection: OnceCell<Connection>,
}

impl Context {
    pub fn new(flags: GlobalFlags, config: Config) -> Self {
        let output = Output { format: flags.format.or(config.client.format).unwrap_or_default() };
        let program = if spellings::called_as().starts_with("torc") { "torc" } else { "weft" };
        Self { flags, config, output, program, connection: OnceCell::new() }
    }

    /// The server that the flags lead to. Without one, one is started for the database.
    pub async fn client(&self) -> Result<&Client> {
        Ok(&self.connect(Purpose::Existing).await?.client)
    }

    /// The first call decides which server all later ones get.
    pub async fn connect(&self, purpose: Purpose) -> Result<&Connection> {
        self.connect_with(purpose, LimitFlags::default()).await
    }

    /// The limits apply if a server has to be started.
    pub async fn connect_with(&self, purpose: Purpose, limits: LimitFlags) -> Result<&Connection> {
        self.connection.get_or_try_init(|| Connection::open(self, purpose, limits)).await
    }

    /// The same settings, with the server yet to be found.
    pub fn unconnected(&self) -> Self {
        Self { flags: self.flags.clone(), config: self.config.clone(), connection: OnceCell::new(), ..*self }
    }

    /// Ends a server that was started on demand, unless others use it.
    pub async fn close(self) -> Result<()> {
        match self.connection.into_inner() {
            Some(connection) => connection.close().await,
            None => Ok(()),
        }
    }

    /// A command line for the user to type, which leads to the same database.
    pub fn command(&self, arguments: impl Display) -> String {
        let quoted = |path: &PathBuf| Some(shlex::try_quote(path.to_str()?).ok()?.into_owned());
        match self.flags.db.as_ref().and_then(quoted) {
            Some(database) => format!("{} {arguments} --db {database}", self.program),
            None if self.flags.standalone => format!("{} -s {arguments}", self.program),
            None => format!("{} {arguments}", self.program),
        }
    }

    pub fn database(&self) -> PathBuf {
        let default = || self.default_folder().join(format!("{}.db", self.program));
        self.flags.db.clone().unwrap_or_else(default)
    }

    /// Where logs go: the command's `--output-dir`, else the configured folder, else `weft_output`.
    pub fn output_dir(&self, flag: Option<PathBuf>) -> PathBuf {
        flag.or_else(|| self.config.client.run.output_dir.clone()).unwrap_or_else(|| self.default_folder())
    }

    /// Where the server's database has its logs, if they were sent to `output_dir`.
    pub async fn log_folder(&self, output_dir: &Path) -> Result<PathBuf> {
        if log_folder::owner(output_dir).is_none() {
            return Ok(output_dir.to_owned());
        }
        let Version { database_id, .. } = self.client().await?.get("/version").await?;
        Ok(log_folder::find(output_dir, &database_id))
    }

    /// The mode of a spec that names none.
    pub fn default_mode(&self) -> ExecutionMode {
        if self.program == "torc" { ExecutionMode::Direct } else { ExecutionMode::Auto }
    }

    fn default_folder(&self) -> PathBuf {
        format!("{}_output", self.program).into()
    }
}
