//! Which running server a command means.

use std::path::PathBuf;

use anyhow::{Result, bail};
use weft_client::Client;
use weft_model::address::ServerKind;
use weft_server::{
    discovery::{self, Found},
    lease,
};

use crate::{config, context::Context, exit::Exit, output::note};

pub struct Located {
    pub url: String,
    token: Option<String>,
    /// Known for a server that was found through its database.
    pub database: Option<PathBuf>,
    /// The allocation that the server runs in, if any.
    pub slurm_job_id: Option<i64>,
    /// Whether commands in other folders may use it.
    is_general: bool,
}

/// In this order: `--url`, the environment, the config file, the server of the database, this user's server.
/// `--db` and `--standalone` leave only the server of the database.
pub fn find(context: &Context) -> Result<Option<Located>> {
    let flags = &context.flags;
    if flags.url.is_some() && flags.db.is_some() && !flags.standalone {
        return Err(Exit::usage("--url and --db each choose a server; give one of them"));
    }
    let database = context.database();
    if flags.standalone || flags.db.is_some() {
        return Ok(Located::serving(database));
    }
    let url = (flags.url.clone())
        .or_else(|| config::non_empty("WEFT_URL"))
        .or_else(|| config::variable("API_URL"))
        .or_else(|| context.config.client.api_url.clone());
    if let Some(url) = url {
        return Located::at(url, context).map(Some);
    }
    if let Some(located) = Located::serving(database.clone()) {
        return Ok(Some(located));
    }
    // Its server is starting, stopping or moving.
    if lease::is_held(&database) {
        return Ok(None);
    }
    let Some(users) = discovery::users_database() else { return Ok(None) };
    let located = Located::serving(users.clone()).filter(|located| located.is_general);
    if located.is_some() && database.exists() {
        note!("Using your running server ({}); for {} add -s.", users.display(), database.display());
    }
    Ok(located)
}

/// For a command that has no use for a server of its own. `starter` is the command that would start one.
pub fn require(context: &Context, starter: &str) -> Result<Located> {
    match find(context)? {
        Some(located) => Ok(located),
        None => bail!("no server is running; `{}` starts one", context.command(starter)),
    }
}

impl Located {
    fn serving(database: PathBuf) -> Option<Self> {
        let Found { address, token } = lease::server_of(&database)?;
        Some(Self {
            url: address.url,
            token: token.or_else(|| config::variable("TOKEN")),
            database: Some(database),
            slurm_job_id: address.allocation.map(|allocation| allocation.slurm_job_id),
            is_general: matches!(address.kind, None | Some(ServerKind::General)),
        })
    }

    /// A token from a file goes only to the server that the file belongs to.
    fn at(url: String, context: &Context) -> Result<Self> {
        let root = weft_client::root_url(&url)?.replacen("//localhost:", "//127.0.0.1:", 1);
        let from_link = url.split_once("?token=").map(|(_, token)| token.to_owned());
        let from_file = || {
            let databases = [Some(context.database()), discovery::users_database()].into_iter().flatten();
            let servers = databases.filter_map(|database| lease::server_of(&database));
            let mut on_this_host = servers.filter(|server| server.address.hostname == discovery::hostname());
            on_this_host
                .find(|server| server.address.url.replacen("//localhost:", "//127.0.0.1:", 1) == root)?
                .token
        };
        let token = from_link.or_else(|| config::variable("TOKEN")).or_else(from_file);
        Ok(Self { url, token, database: None, slurm_job_id: None, is_general: true })
    }

    /// For a server that was named by its address.
    pub fn client(&self, context: &Context) -> Result<Client> {
        super::credentials::client(context, &self.url, self.token.clone(), false)
    }
}
