//! How a command proves who runs it, and which servers it believes.

use std::{collections::BTreeMap, fs, path::PathBuf, sync::OnceLock};

use anyhow::{Context as _, Result};
use clap::Args;
use serde::{Deserialize, Serialize};
use weft_client::{Client, Trust};
use weft_server::discovery;

use crate::{config, context::Context, output::warning, prompt};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Signing in to a team's server")]
pub struct CredentialFlags {
    /// Ask for your password, in place of `weft login` [env: WEFT_PASSWORD, with WEFT_USERNAME]
    #[arg(long, global = true, hide_short_help = true)]
    pub prompt_password: bool,
    /// For scripts that were written for Torc. Other users can read it in the process list.
    #[arg(long, global = true, hide = true)]
    pub password: Option<String>,
    /// The same, for a proxy in front of the server. WEFT_COOKIE_HEADER is the safe way.
    #[arg(long, global = true, hide = true)]
    cookie_header: Option<String>,
    /// Trust the authority or the self-signed certificate in this PEM file [env: WEFT_TLS_CA_CERT]
    #[arg(long, global = true, value_name = "FILE", hide_short_help = true)]
    tls_ca_cert: Option<PathBuf>,
    /// Take any certificate, so that anyone on the way can pose as the server [env: WEFT_TLS_INSECURE]
    #[arg(long, global = true, hide_short_help = true)]
    tls_insecure: bool,
}

pub fn user_name() -> String {
    config::variable("USERNAME").unwrap_or_else(discovery::user_name)
}

/// The password that the flags or the environment give. It is asked for at most once.
pub fn given_password(context: &Context) -> Result<Option<String>> {
    static GIVEN: OnceLock<String> = OnceLock::new();
    let flags = &context.flags.credentials;
    let password = match (GIVEN.get(), &flags.password) {
        (Some(known), _) => known.clone(),
        (None, Some(password)) => {
            warning!(
                "other users can read a password on the command line; use `weft login` or WEFT_PASSWORD"
            );
            password.clone()
        }
        (None, None) if flags.prompt_password => prompt::secret(&format!("Password for {}:", user_name()))?,
        (None, None) => return Ok(config::variable("PASSWORD")),
    };
    Ok(Some(GIVEN.get_or_init(|| password).clone()))
}

fn ca_cert(context: &Context) -> Option<PathBuf> {
    (context.flags.credentials.tls_ca_cert.clone())
        .or_else(|| config::variable("TLS_CA_CERT").map(PathBuf::from))
        .or_else(|| context.config.client.tls.ca_cert.clone())
}

fn trust(context: &Context) -> Result<Trust> {
    let by_variable =
        config::variable("TLS_INSECURE").map(|value| !["0", "false", "no"].contains(&value.as_str()));
    if context.flags.credentials.tls_insecure || by_variable.unwrap_or(context.config.client.tls.insecure) {
        return Ok(Trust::Any);
    }
    let Some(path) = ca_cert(context) else { return Ok(Trust::System) };
    fs::read(&path)
        .map(Trust::Authority)
        .with_context(|| format!("cannot read the certificate {}", path.display()))
}

/// With this token and no other credential of the user's.
pub fn client_with(context: &Context, url: &str, token: Option<String>) -> Result<Client> {
    client_trusting(context, url, token, trust(context)?)
}

/// The same. With a fingerprint it needs none of the system's certificates, which a compute node may lack.
pub fn client_pinned(
    context: &Context,
    url: &str,
    token: String,
    fingerprint: Option<&str>,
) -> Result<Client> {
    let trust = fingerprint.map_or_else(|| trust(context), |pin| Ok(Trust::pinned(pin)?))?;
    client_trusting(context, url, Some(token), trust)
}

pub fn client_trusting(context: &Context, url: &str, token: Option<String>, trust: Trust) -> Result<Client> {
    let client = Client::new(url, token, trust)?;
    Ok(match context.flags.credentials.cookie_header.clone().or_else(|| config::variable("COOKIE_HEADER")) {
        Some(cookie) => client.with_cookie(cookie),
        None => client,
    })
}

/// A password comes first, then `token`, then what `weft login` has kept. A password that is only in the
/// environment is meant for a team's server, and is not sent to one whose token file the user can read.
pub fn client(context: &Context, url: &str, token: Option<String>, is_own_server: bool) -> Result<Client> {
    let flags = &context.flags.credentials;
    let wants_password = flags.password.is_some() || flags.prompt_password || !is_own_server;
    if wants_password && let Some(password) = given_password(context)? {
        return Ok(client_with(context, url, None)?.with_password(&user_name(), &password));
    }
    let root = weft_client::root_url(url)?;
    client_with(context, url, token.or_else(|| Some(Logins::load().0.remove(&root)?.token)))
}

/// What lets another `weft` process reach the server as this client does, with nothing on its command line.
pub fn as_variables(context: &Context, client: &Client) -> Result<Vec<(&'static str, String)>> {
    let cookie = client.credentials().iter().find(|(name, _)| *name == "cookie");
    let variables = [
        ("WEFT_URL", Some(client.root_url().to_owned())),
        ("WEFT_TOKEN", client.token().map(str::to_owned)),
        ("WEFT_PASSWORD", given_password(context)?),
        ("WEFT_COOKIE_HEADER", cookie.map(|(_, value)| value.clone())),
        ("WEFT_TLS_CA_CERT", ca_cert(context).map(|path| path.display().to_string())),
        ("WEFT_TLS_INSECURE", matches!(client.trust(), Trust::Any).then(|| "1".to_owned())),
    ];
    Ok(variables.into_iter().filter_map(|(name, value)| Some((name, value?))).collect())
}

/// The tokens that `weft login` has made, by the server's address.
#[derive(Default, Serialize, Deserialize)]
pub struct Logins(pub BTreeMap<String, Login>);

#[derive(Serialize, Deserialize)]
pub struct Login {
    pub id: i64,
    pub token: String,
}

impl Logins {
    fn path() -> Option<PathBuf> {
        Some(config::user_folder("XDG_STATE_HOME", ".local/state")?.join("weft/logins.json"))
    }

    pub fn load() -> Self {
        Self::path().and_then(|path| serde_json::from_slice(&fs::read(path).ok()?).ok()).unwrap_or_default()
    }

    pub fn save(&self) -> Result<()> {
        let path = Self::path().context("there is no home folder to keep the token in; set HOME")?;
        let text = serde_json::to_string_pretty(self)?;
        (path.parent().map_or(Ok(()), fs::create_dir_all))
            .and_then(|()| discovery::write_whole(&path, &text, 0o600))
            .with_context(|| format!("cannot write {}", path.display()))
    }
}
