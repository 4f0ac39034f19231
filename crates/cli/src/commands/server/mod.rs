//! `weft server`, and the commands that tend a server.

mod backup;
mod export;
mod process;
mod relaying;
mod serve;
mod service;
mod socket;
mod team_flags;

use std::{path::PathBuf, time::Duration};

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use serde_json::json;
use tokio::time::{sleep, timeout};
use weft_model::records::Message;
use weft_server::lease;
use weft_worker::Shutdown;

use self::{process::ProcessFlags, serve::Serve, socket::Socket};
pub use self::{process::read_dot_env, serve::PortalServer};
use crate::{
    connection::{self, Purpose},
    context::Context,
    logging::LogSettings,
    output::note,
};

const TORC_DASH_PORT: u16 = 8090;
const STOP_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Command {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    serve: Serve,
    /// What a link named torc-dash does: point to the running server's dashboard, or else serve one.
    #[arg(long, hide = true)]
    dashboard: bool,
    #[command(flatten)]
    process: ProcessFlags,
}

#[derive(Subcommand)]
enum Action {
    /// End the running server
    Stop,
    /// Print the running server's sign-in link again
    Link,
    /// Copy the database and the server's keys while it runs
    Backup {
        /// A folder on the server's host that does not exist yet
        folder: PathBuf,
    },
    /// Put a backup in the database's place, while no server runs
    Restore {
        /// What `backup` has written
        folder: PathBuf,
        /// Replace a database that is there
        #[arg(long)]
        force: bool,
    },
    /// Copy some workflows into a database of their own, with no accounts or keys
    Export(export::Export),
    /// Run the server as a systemd unit
    Service(service::Service),
}

impl Command {
    pub fn log(&self) -> Option<&LogSettings> {
        self.action.is_none().then_some(&self.process.logging)
    }

    pub async fn run(mut self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let dash = &context.config.dash;
        let wants_own_server = context.flags.standalone || dash.standalone;
        if self.dashboard {
            self.serve.socket = self.serve.socket.or_else(|| dash.socket.clone());
        }
        match self.action {
            None if self.dashboard && !wants_own_server && connection::find(context)?.is_some() => {
                note!("The server shows the dashboard itself:");
                link(context).await?;
                let Some(path) = &self.serve.socket else { return Ok(()) };
                let _socket = Socket::open(path, &context.connect(Purpose::Watch).await?.client)?;
                note!("{} leads to it until Ctrl-C.", path.display());
                Shutdown::on_signals()?.graceful.cancelled().await;
                Ok(())
            }
            None if self.dashboard => {
                self.serve.host = self.serve.host.or_else(|| dash.host.clone());
                self.serve.port = self.serve.port.or(dash.port).or(Some(TORC_DASH_PORT));
                self.serve.run(context, dash.database.as_deref(), self.process).await
            }
            None => self.serve.run(context, context.config.server.database.as_deref(), self.process).await,
            Some(Action::Backup { folder }) => backup::back_up(context, &folder).await,
            Some(Action::Restore { folder, force }) => backup::restore(context, &folder, force).await,
            Some(Action::Export(export)) => export.run(context).await,
            Some(Action::Service(service)) => service.run(context),
            Some(Action::Stop) => stop(context).await,
            Some(Action::Link) => link(context).await,
        }
    }
}

async fn stop(context: &Context) -> Result<()> {
    let none_runs = || context.output.report(&json!({"stopped": false}), "No server is running.");
    let Some(located) = connection::find(context)? else { return none_runs() };
    if let Some(job) = located.slurm_job_id {
        bail!(
            "the server runs in Slurm job {job}, and ends with it; `{}` ends a workflow's allocations",
            context.command("cancel")
        );
    }
    if let Some(database) = &located.database {
        let Some(served) = connection::holder_of(database).await? else { return none_runs() };
        connection::client_of(context, database, &served)?.post::<Message>("/shutdown", &()).await?;
        let released = async {
            while lease::is_held_by(database, &served.address) {
                sleep(Duration::from_millis(20)).await;
            }
        };
        if timeout(STOP_TIMEOUT, released).await.is_err() {
            bail!("the server was asked to stop, but still holds its database");
        }
    } else {
        located.client(context)?.post::<Message>("/shutdown", &()).await?;
    }
    context.output.report(&json!({"stopped": true}), "Stopped the server.")
}

async fn link(context: &Context) -> Result<()> {
    if let Some(job) = connection::require(context, "server")?.slurm_job_id {
        bail!("the server runs in Slurm job {job}; `{}` shows it here", context.command("server"));
    }
    let connection = context.connect(Purpose::Watch).await?;
    if connection.has_started_server() {
        bail!("no server is running; `{}` starts one", context.command("server"));
    }
    let link = connection.link_to(&connection.url_for_later().await?, "/");
    context.output.report(&json!({"sign_in_link": link}), &link)
}
