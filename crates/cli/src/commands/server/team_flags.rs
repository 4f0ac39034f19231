//! The flags of `weft server` that concern accounts, TLS and the limits on clients.

use std::{net::IpAddr, path::PathBuf, time::Duration};

use anyhow::{Context as _, Result};
use clap::Args;
use weft_server::{ServerOptions, TlsFiles, access::AccessOptions};

use crate::{commands::team::parse_user_name, config, context::Context, exit::Exit};

#[derive(Args)]
#[command(next_help_heading = "For a team")]
pub struct TeamFlags {
    /// Also take the users of this htpasswd file [env: WEFT_AUTH_FILE]
    #[arg(long, value_name = "FILE")]
    auth_file: Option<PathBuf>,
    /// Make this user an admin; may be repeated [env: WEFT_ADMIN_USERS]
    #[arg(long = "admin-user", value_name = "NAME", value_delimiter = ',', value_parser = parse_user_name)]
    admin_users: Vec<String>,
    /// Hash a right password again after this long [default: 60]
    #[arg(long, value_name = "SECONDS")]
    credential_cache_ttl_secs: Option<u32>,
    /// Believe what the proxy at this address says of its clients; may be repeated
    #[arg(long = "trusted-proxy", value_name = "IP")]
    trusted_proxies: Vec<IpAddr>,
    /// The header in which that proxy names the user who has signed in
    #[arg(long, value_name = "NAME")]
    user_header: Option<String>,
    /// Serve HTTPS with this PEM certificate chain [env: WEFT_TLS_CERT]
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key [env: WEFT_TLS_KEY]
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The address under which people reach the server, for the links that it prints
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Refuse connections beyond this many [default: 20000, or fewer by open files and memory]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_connections: Option<u32>,
    /// Drop a client that stalls for this long, or a third of it before it has signed in [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..=86_400))]
    client_timeout: Option<u32>,
    /// The memory of all requests together [default: 60% of what the process may use]
    #[arg(long, value_name = "SIZE", value_parser = parse_request_memory)]
    max_request_memory: Option<u64>,
    /// For scripts that were written for Torc. A certificate is enough.
    #[arg(long, hide = true)]
    https: bool,
    /// For the same. It is the default, as is the next.
    #[arg(long, hide = true)]
    require_auth: bool,
    #[arg(long, hide = true)]
    enforce_access_control: bool,
}

fn parse_request_memory(text: &str) -> Result<u64, String> {
    let bytes = weft_model::units::parse_memory(text).map_err(|error| error.to_string())?;
    if bytes < 64 << 20 { Err("give it at least 64m".to_owned()) } else { Ok(bytes) }
}

impl TeamFlags {
    /// A flag wins over a variable, and that over the config file.
    pub fn apply(self, context: &Context, options: &mut ServerOptions) -> Result<()> {
        let file = context.config.server.clone();
        let path = |flag: Option<PathBuf>, variable, configured| {
            flag.or_else(|| config::variable(variable).map(PathBuf::from)).or(configured)
        };
        options.tls = match (
            path(self.tls_cert, "TLS_CERT", file.tls_cert),
            path(self.tls_key, "TLS_KEY", file.tls_key),
        ) {
            (Some(certificate), Some(key)) => Some(TlsFiles { certificate, key }),
            (None, None) if !self.https && !file.https => None,
            _ => return Err(Exit::usage("HTTPS needs both --tls-cert and --tls-key")),
        };
        let listed = config::variable("ADMIN_USERS")
            .map(|names| names.split(',').map(|name| name.trim().to_owned()).collect());
        let seconds =
            config::variable("CREDENTIAL_CACHE_TTL_SECS").map(|text| text.parse::<u32>()).transpose();
        let seconds = seconds.context("CREDENTIAL_CACHE_TTL_SECS must be a number of seconds")?;
        let seconds = self.credential_cache_ttl_secs.or(seconds).or(file.credential_cache_ttl_secs);
        let proxies =
            if self.trusted_proxies.is_empty() { file.trusted_proxies } else { self.trusted_proxies };
        let access = AccessOptions {
            auth_file: path(self.auth_file, "AUTH_FILE", file.auth_file),
            admin_users: if self.admin_users.is_empty() {
                listed.unwrap_or(file.admin_users)
            } else {
                self.admin_users
            },
            credential_cache: seconds
                .map_or(options.access.credential_cache, |seconds| Duration::from_secs(seconds.into())),
            trusted_proxies: proxies.iter().map(IpAddr::to_canonical).collect(),
            user_header: self.user_header.or(file.user_header),
        };
        if access.user_header.is_some() && access.trusted_proxies.is_empty() {
            return Err(Exit::usage("--user-header needs --trusted-proxy, or anyone could send that header"));
        }
        let insists = self.require_auth
            || self.enforce_access_control
            || file.require_auth
            || file.enforce_access_control;
        if options.no_auth && (insists || access.user_header.is_some()) {
            return Err(Exit::usage(
                "--no-auth contradicts --require-auth, --enforce-access-control and --user-header",
            ));
        }
        options.access = access;
        options.max_connections = self.max_connections.or(file.max_connections);
        options.max_request_memory = self.max_request_memory;
        if let Some(seconds) = self.client_timeout {
            options.client_timeout = Duration::from_secs(seconds.into());
        }
        options.public_url =
            self.public_url.or(file.public_url).map(|url| weft_client::root_url(&url)).transpose()?;
        options
            .allowed_hosts
            .extend(options.public_url.iter().filter_map(|url| url.split('/').nth(2)).map(str::to_owned));
        Ok(())
    }
}
