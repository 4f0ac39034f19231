//! Serving the API, the dashboard and the portal, until the server is stopped.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context as _, Result};
use clap::Args;
use serde_json::json;
use tokio::time::{Instant, sleep};
use weft_client::{Client, Route, Trust};
use weft_model::{address::ServerKind, records::Message};
use weft_server::{
    Server, ServerOptions, StartError,
    lease::{Claimant, Served, Stamp, Standing, Watch},
};
use weft_worker::Shutdown;

use super::{
    process::{self, Database, ProcessFlags},
    relaying::Relaying,
    socket::Socket,
    team_flags::TeamFlags,
};
use crate::{
    config::non_empty,
    connection::{self, background::Recipe},
    context::Context,
    exit::Exit,
    limits::LimitFlags,
    logging::LogSettings,
    output::note,
    portal_variables, storage,
};

const USUAL_PORT: u16 = 8080;
const PORTAL_PORT: u16 = 5000;
/// A command such as `weft status` may be using the database for a moment.
const HOLDER_WAIT: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(20);
/// Long enough for a worker to find a server again.
const UNUSED_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Args)]
pub(super) struct Serve {
    /// The address to listen on [default: 127.0.0.1]
    #[arg(short = 'H', long)]
    pub host: Option<String>,
    /// 0 picks a free one [default: 8080 if that is free]
    #[arg(short, long)]
    pub port: Option<u16>,
    /// Let anyone who reaches the port run commands as you
    #[arg(long)]
    no_auth: bool,
    /// Run no jobs in this process: the dashboard then offers no Run
    #[arg(long)]
    no_worker: bool,
    /// The name or address under which compute nodes reach this host [env: WEFT_WORKER_HOST]
    #[arg(long, value_name = "HOST")]
    worker_host: Option<String>,
    /// Give a worker up for lost after this long a silence [default: 60]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    lease_seconds: Option<u32>,
    /// Also listen on this Unix socket, which only you may open
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
    /// The path below which a reverse proxy shows the server, such as /weft
    #[arg(long, value_name = "PATH")]
    base_path: Option<String>,
    /// Another name under which browsers reach the server; may be repeated
    #[arg(long = "allow-host", value_name = "NAME")]
    allowed_hosts: Vec<String>,
    /// Also serve the job portal at the root of this port; 0 picks a free one
    #[arg(long, value_name = "PORT")]
    portal_port: Option<u16>,
    /// The address for that port [default: that of --host]
    #[arg(long, value_name = "HOST")]
    portal_host: Option<String>,
    #[arg(skip)]
    data_path: Option<PathBuf>,
    #[command(flatten)]
    limits: LimitFlags,
    /// End when the clients have left.
    #[arg(long, hide = true)]
    while_used: bool,
    /// Another command starts it, having found the lease free. It ends quietly if another server was quicker.
    #[arg(long, hide = true)]
    for_command: bool,
    /// The lease that this command has seen expire.
    #[arg(long, hide = true, requires = "for_command")]
    expired: Option<Stamp>,
    #[command(flatten)]
    team: TeamFlags,
}

/// `weft portal serve`
#[derive(Args)]
pub struct PortalServer {
    #[command(flatten)]
    serve: Serve,
    #[command(flatten)]
    process: ProcessFlags,
}

impl PortalServer {
    pub fn log(&self) -> &LogSettings {
        &self.process.logging
    }

    pub async fn run(mut self, context: &Context) -> Result<()> {
        let port =
            non_empty("PORT").map(|text| text.parse()).transpose().context("PORT must be a port's number")?;
        self.serve.portal_port =
            self.serve.portal_port.or(port).or(context.config.portal.port).or(Some(PORTAL_PORT));
        self.serve.data_path = non_empty("DATA_PATH").map(PathBuf::from);
        let database =
            non_empty("DB_PATH").map(PathBuf::from).or_else(|| context.config.server.database.clone());
        self.serve.run(context, database.as_deref(), self.process).await
    }
}

impl Serve {
    pub async fn run(self, context: &Context, database: Option<&Path>, process: ProcessFlags) -> Result<()> {
        if context.flags.url.is_some() {
            return Err(Exit::usage(
                "--url names a server that is running; to start one, use --host and --port",
            ));
        }
        let database = Database::choose(context, database)?;
        if process.daemon {
            return process::detach(context, &database).await;
        }
        let signals = Shutdown::on_signals()?;
        let (while_used, for_command, socket) = (self.while_used, self.for_command, self.socket.clone());
        let (options, has_port) = self.options(context, &database.path)?;
        let relaying = Relaying { has_port, while_used };
        let server = match for_command {
            true => match Server::start(options).await {
                Err(StartError::Locked { .. }) => return Ok(()),
                started => started?,
            },
            false => match signals.graceful.run_until_cancelled(start(options.clone(), has_port)).await {
                None => return Ok(()),
                Some(outcome) => match outcome? {
                    Start::Own(server) => server,
                    Start::Elsewhere(served) => {
                        return relaying.run(context, &options, *served, &signals).await;
                    }
                },
            },
        };
        // Reading the command line and building the routes leave most of the heap behind.
        weft_worker::trim_heap();
        let _presence = process.attend(&server)?;
        let own_client = || Client::new(server.url(), None, Trust::System);
        let _socket = socket.map(|path| Socket::open(&path, &own_client()?)).transpose()?;
        let link = server.sign_in_link();
        // The server is of use even if nobody reads this.
        let _ = match context.output.is_json() {
            true => context
                .output
                .line(json!({"url": server.url(), "sign_in_link": link, "portal_url": server.portal_url()})),
            false => context.output.line(link),
        };
        process::print_port_for_torc(context, &server);
        let options = ServerOptions { port: server.port(), ..server.state().options.clone() };
        if let Some(original) = &options.copy_of {
            note!("Showing {}, which is read-only, at {}. Ctrl-C ends it.", original.display(), server.url());
        } else if !(while_used && for_command) {
            let (database, stop) = (options.db.display(), context.command("server stop"));
            note!("Serving {database} at {}. Ctrl-C or `{stop}` ends it.", server.url());
        }
        server.portal_url().inspect(|url| note!("The portal is at {url}"));
        let moves = tokio::select! {
            () = signals.graceful.cancelled() => false,
            () = server.stop_requested() => false,
            () = server.unused_for(UNUSED_TIMEOUT), if while_used => false,
            () = server.state().wanted_by_allocation() => !while_used && !for_command,
        };
        server.try_shutdown().await?;
        if !moves {
            return Ok(());
        }
        let recipe = Recipe::new(context, options.db.clone(), LimitFlags::default());
        let watch = Watch::new(&options.db, Claimant::Command);
        match signals.graceful.run_until_cancelled(connection::join_or_start(&recipe, false, watch)).await {
            Some(joined) => relaying.run(context, &options, joined?.0, &signals).await,
            None => Ok(()),
        }
    }

    /// Also tells whether the user has named a port.
    fn options(self, context: &Context, database: &Path) -> Result<(ServerOptions, bool)> {
        let config = &context.config.server;
        let defaults = storage::with_snapshots(
            context,
            connection::server_options(context, database, self.limits),
            !self.for_command,
        )?;
        let port = self.port.or(config.port);
        let mut options = ServerOptions {
            host: self.host.or_else(|| config.host.clone()).unwrap_or(defaults.host),
            port: port.unwrap_or(USUAL_PORT),
            no_auth: self.no_auth,
            no_worker: self.no_worker || self.while_used,
            expired: self.expired,
            worker_host: self.worker_host.or(defaults.worker_host),
            lease: self.lease_seconds.map_or(defaults.lease, |seconds| Duration::from_secs(seconds.into())),
            base_path: self.base_path.unwrap_or_default(),
            allowed_hosts: self.allowed_hosts,
            kind: match (self.while_used, self.for_command) {
                (true, _) => ServerKind::OnDemand,
                (false, true) => ServerKind::Folder,
                (false, false) => ServerKind::General,
            },
            ..defaults
        };
        if !(self.while_used && self.for_command) {
            self.team.apply(context, &mut options)?;
        }
        if !self.while_used {
            let mut portal = context.config.portal.clone();
            portal_variables::apply(&mut portal)?;
            portal.port = self.portal_port.or(portal.port);
            portal.host = self.portal_host.or(portal.host);
            portal.data_path = self.data_path.or(portal.data_path);
            if portal.host.is_some() && portal.port.is_none() {
                return Err(Exit::usage("the portal's host needs --portal-port"));
            }
            options.portal = portal;
        }
        Ok((options, port.is_some()))
    }
}

enum Start {
    Own(Server),
    /// A holder that this command leads to.
    Elsewhere(Box<Served>),
}

async fn start(mut options: ServerOptions, has_port: bool) -> Result<Start> {
    let (mut deadline, is_read_only) = (None, weft_server::is_read_only(&options.db));
    loop {
        let standing = match is_read_only {
            true => Standing::Free(None),
            false => Watch::new(&options.db, Claimant::Command).settle(connection::tell).await?,
        };
        let is_late = Instant::now() > *deadline.get_or_insert_with(|| Instant::now() + HOLDER_WAIT);
        let holder = match standing {
            Standing::Served(holder) => holder,
            Standing::Free(expired) => {
                match Server::start(ServerOptions { expired, ..options.clone() }).await {
                    // On a shared host, someone else is likely to have the usual port.
                    Err(StartError::Listen { .. }) if !has_port && options.port != 0 => options.port = 0,
                    Err(StartError::Locked { address, .. }) if address.is_some() || !is_late => {}
                    started => return Ok(Start::Own(started?)),
                }
                continue;
            }
        };
        let (is_on_demand, is_elsewhere) =
            (holder.address.kind == Some(ServerKind::OnDemand), holder.fingerprint.is_some());
        let wants_any = options.kind == ServerKind::OnDemand;
        if is_on_demand && !wants_any {
            // A server that stands in for a dead one makes way at once, and its clients come to this one.
            let route = Route::new("/shutdown").flag("if_unused", !holder.is_successor);
            if holder.presence.post::<Message>(route, &()).await.is_ok() {
                continue;
            }
        }
        if holder.address.allocation.is_some() || (is_elsewhere && (wants_any || (is_on_demand && is_late))) {
            return Ok(Start::Elsewhere(holder));
        }
        if is_late {
            return Err(
                StartError::Locked { database: options.db, address: Some(Box::new(holder.address)) }.into()
            );
        }
        drop(holder);
        sleep(RETRY_PAUSE).await;
    }
}
