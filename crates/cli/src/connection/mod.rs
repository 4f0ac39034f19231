//! A command's way to its server: one that is running, or else one that the command starts.

pub mod background;
pub mod credentials;
mod finding;
mod follower;
mod relay;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Result, bail};
use tempfile::TempDir;
use tokio::{sync::OnceCell, time::timeout};
use weft_client::{Client, Trust};
use weft_model::{
    access::ApiToken,
    address::{ServerAddress, ServerKind},
};
use weft_server::{
    Server, ServerOptions, discovery,
    lease::{self, Claimant, Served, Standing, Watch},
};

use self::background::{Recipe, Started};
pub use self::{
    finding::{find, require},
    follower::{Follower, Succession, join_or_start, tell},
    relay::Relay,
};
use crate::{
    config,
    context::Context,
    limits::LimitFlags,
    output::{note, warning},
};

/// How long the holder of a database that this user may not write gets to answer.
const READ_ONLY_WAIT: Duration = Duration::from_secs(3);

/// What a command wants of a server, which decides what happens when none is running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// To work on what is there. No database is made.
    Existing,
    /// The same, without keeping another command's server from ending.
    Watch,
    /// The same for a worker, which waits for a lasting server to come back and does not take its place.
    Work,
    /// To store a new workflow.
    Create,
    /// To carry on after the command has ended. A server is started that stays until it is stopped.
    Lasting,
}

pub struct Connection {
    pub client: Client,
    /// The server's database, if the server was found through it.
    pub database: Option<PathBuf>,
    /// Whether that server runs on another host.
    pub is_elsewhere: bool,
    follower: Option<Follower>,
    relay: OnceCell<Relay>,
    /// A server in this process that no other can find: for the copy of a read-only database, or for an empty
    /// one where the user has none, so that looking leaves no files behind.
    private: Option<(Server, Option<TempDir>)>,
}

impl Connection {
    pub async fn open(context: &Context, purpose: Purpose, limits: LimitFlags) -> Result<Self> {
        let database = context.database();
        match find(context)?.map(|located| (located.database.clone(), located)) {
            Some((None, located)) => return Ok(Self::plain(located.client(context)?, None)),
            Some((Some(users), _)) if users != database => {
                if let Some(served) = holder_of(&users).await? {
                    return Self::join(context, Recipe::new(context, users, limits), served, None, purpose);
                }
            }
            _ => {}
        }
        let recipe = Recipe::new(context, database.clone(), limits);
        if weft_server::is_read_only(&database) {
            if let Ok(Ok(Some(served))) = timeout(READ_ONLY_WAIT, holder_of(&database)).await {
                return Self::join(context, recipe, served, None, purpose);
            }
            if lease::is_held(&database) {
                warning!(
                    "the server of {} does not answer, so this is what its files hold",
                    database.display()
                );
            }
            return Self::private(context, &database, limits, None).await;
        }
        if !matches!(purpose, Purpose::Create | Purpose::Lasting)
            && !database
                .try_exists()
                .map_err(|error| anyhow::anyhow!("cannot look at {}: {error}", database.display()))?
            && !lease::is_held(&database)
        {
            if context.flags.db.is_some() {
                bail!("there is no database {}", database.display());
            }
            let scratch = TempDir::new()?;
            return Self::private(context, &scratch.path().join("empty.db"), limits, Some(scratch)).await;
        }
        let (is_lasting, watch) = (purpose == Purpose::Lasting, Watch::new(&database, Claimant::Command));
        let (served, own) = join_or_start(&recipe, is_lasting, watch).await?;
        if is_lasting && own.is_some() {
            note!("Started a server in the background; `{}` ends it.", context.command("server stop"));
        }
        Self::join(context, recipe, served, own, purpose)
    }

    fn plain(client: Client, database: Option<PathBuf>) -> Self {
        Self { client, database, is_elsewhere: false, follower: None, relay: OnceCell::new(), private: None }
    }

    fn join(
        context: &Context,
        recipe: Recipe,
        served: Served,
        own: Option<Started>,
        purpose: Purpose,
    ) -> Result<Self> {
        if context.flags.memory.in_memory && own.is_none() {
            warning!("--in-memory has no effect: another command serves the database already");
        }
        let client = client_of(context, &recipe.database, &served)?;
        let mut connection = Self::plain(client, Some(recipe.database.clone()));
        connection.is_elsewhere = served.fingerprint.is_some();
        if purpose != Purpose::Watch || own.is_some() {
            let succession =
                if purpose == Purpose::Work { Succession::AfterTemporary } else { Succession::AfterAny };
            let own = own.filter(|_| purpose != Purpose::Lasting);
            let follower = Follower::start(recipe, served, own, succession)?;
            connection.client = connection.client.following(follower.following.clone());
            connection.follower = Some(follower);
        }
        Ok(connection)
    }

    async fn private(
        context: &Context,
        database: &Path,
        limits: LimitFlags,
        scratch: Option<TempDir>,
    ) -> Result<Self> {
        let options = server_options(context, database, limits);
        let options =
            ServerOptions { kind: ServerKind::OnDemand, is_private: true, no_worker: true, ..options };
        let server = Server::start(options).await?;
        let client = Client::new(server.url(), Some(server.token().to_owned()), Trust::System)?;
        Ok(Self { private: Some((server, scratch)), ..Self::plain(client, Some(database.to_owned())) })
    }

    /// Whether the server was started for this command.
    pub fn has_started_server(&self) -> bool {
        self.private.is_some() || self.follower.as_ref().is_some_and(Follower::has_started_server)
    }

    /// The note in which a worker reads where the server has moved.
    pub fn address_file(&self) -> Option<PathBuf> {
        let database = self.database.as_ref()?;
        Some(discovery::beside(database.canonicalize().as_deref().unwrap_or(database), ServerAddress::SUFFIX))
    }

    /// Where a browser on this host reaches the server while this command runs.
    pub async fn url_for_now(&self) -> Result<&str> {
        match self.follower.as_ref().filter(|_| self.is_elsewhere) {
            Some(follower) => {
                Ok(&self.relay.get_or_try_init(|| Relay::start(follower, "127.0.0.1", 0)).await?.url)
            }
            None => Ok(self.client.root_url()),
        }
    }

    /// The same for after the command has ended.
    pub async fn url_for_later(&self) -> Result<String> {
        match self.database.as_ref().filter(|_| self.is_elsewhere) {
            Some(database) => background::relay(database).await,
            None => Ok(self.client.root_url().to_owned()),
        }
    }

    /// The address of one of the dashboard's pages, such as `/workflows/3`. It signs the server's owner in;
    /// a personal token is never printed.
    pub fn link_to(&self, url: &str, page: &str) -> String {
        let of_owner = self.client.token().filter(|token| !token.starts_with(ApiToken::PREFIX));
        let sign_in = of_owner.map(|token| format!("?token={token}")).unwrap_or_default();
        format!("{url}{page}{sign_in}")
    }

    pub async fn close(self) -> Result<()> {
        drop((self.client, self.relay));
        if let Some((server, _scratch)) = self.private {
            server.try_shutdown().await?;
        }
        match self.follower {
            Some(follower) => follower.close().await,
            None => Ok(()),
        }
    }
}

/// The server that holds the database, once it answers. None is started.
pub async fn holder_of(database: &Path) -> Result<Option<Served>> {
    Ok(match Watch::new(database, Claimant::Command).settle(tell).await? {
        Standing::Served(served) => Some(*served),
        Standing::Free(_) => None,
    })
}

/// Signs in to a database's holder: with the owner's token, if this user may read it.
pub fn client_of(context: &Context, database: &Path, served: &Served) -> Result<Client> {
    let of_owner = discovery::token_of(database);
    let is_own_server = of_owner.is_some();
    match of_owner.or_else(|| config::variable("TOKEN")) {
        token if served.fingerprint.is_none() => {
            credentials::client(context, &served.url, token, is_own_server)
        }
        Some(token) => credentials::client_pinned(context, &served.url, token, served.fingerprint.as_deref()),
        None => bail!(
            "the server of {} runs on {host}, and only its owner reaches it from here\n\
             Log in to {host}, or name the server with --url.",
            database.display(),
            host = served.address.hostname,
        ),
    }
}

/// What every server is started with, whichever command starts it.
pub fn server_options(context: &Context, database: impl Into<PathBuf>, limits: LimitFlags) -> ServerOptions {
    let defaults = ServerOptions::new(database);
    let body_bytes = config::variable("MAX_REQUEST_BODY_MB").and_then(|text| {
        let bytes = text.parse::<u64>().ok().and_then(|mebibytes| mebibytes.checked_mul(1 << 20));
        if bytes.is_none() {
            warning!("MAX_REQUEST_BODY_MB has no effect: {text:?} is not a whole number of MiB");
        }
        bytes
    });
    ServerOptions {
        worker_host: config::non_empty("WEFT_WORKER_HOST"),
        hpc: context.config.client.hpc.clone(),
        hooks: context.config.server.hook_options(),
        // Only `weft server` serves the services. Any server takes the results of jobs that are under way.
        portal: weft_server::PortalOptions {
            data_path: context.config.portal.data_path.clone(),
            ..Default::default()
        },
        backends: context.config.backends.clone(),
        max_jobs: limits.max_jobs,
        max_spec_bytes: limits.max_spec_size.or(body_bytes),
        max_body_bytes: body_bytes.unwrap_or(defaults.max_body_bytes),
        ..defaults
    }
}
