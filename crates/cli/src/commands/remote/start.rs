//! `weft remote run`: a worker on each host, with whatever that host lacks for it.

use std::{fs::File, net::IpAddr, os::unix::fs::MetadataExt, path::PathBuf};

use anyhow::{Context as _, Result, bail};
use clap::Args;
use weft_client::{Client, Trust};
use weft_model::{
    WorkflowId,
    access::{ApiToken, NewToken},
};

use super::{
    Hosts, host, list,
    ssh::{self, Site},
    tunnel,
};
use crate::{
    commands::start::initialize_if_needed, connection::Purpose, context::Context, offer::OfferFlags,
};

const VERSION: &str = concat!("weft ", env!("CARGO_PKG_VERSION"));

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    hosts: Hosts,
    /// Add the hosts of this file first
    #[arg(short, long, value_name = "FILE")]
    workers: Option<PathBuf>,
    /// Where jobs run on each host [default: the login folder]
    #[arg(long, value_name = "DIR")]
    work_dir: Option<String>,
    /// Go through the SSH link even if a host can reach the server
    #[arg(long)]
    tunnel: bool,
    /// Use a host's own weft, whatever its version
    #[arg(long)]
    skip_version_check: bool,
    #[command(flatten)]
    offer: OfferFlags,
}

impl Run {
    pub async fn run(self, context: &Context) -> Result<()> {
        let added = self.workers.as_deref().map(host::read_list).transpose()?;
        let offer = self.offer.to_arguments(context)?;
        // The workers outlive this command, so their server must too.
        let connection = context.connect(Purpose::Lasting).await?;
        let client = &match connection.is_elsewhere {
            true => Client::new(&connection.url_for_later().await?, None, Trust::System)?
                .with_credentials(connection.client.credentials().to_vec()),
            false => connection.client.clone(),
        };
        let id = self.hosts.workflow.id(context).await?;
        if let Some(added) = added {
            list::store(context, id, &added).await?;
        }
        let sites = self.hosts.sites(context, id).await?;
        initialize_if_needed(context, id, false).await?;
        let token = token_for(client, id).await?;
        let start = async |site: &Site| self.start(context, client, site, &token, &offer).await;
        self.hosts.on_each(context, &sites, start).await
    }

    async fn start(
        &self,
        context: &Context,
        client: &Client,
        site: &Site,
        token: &str,
        offer: &[String],
    ) -> Result<String> {
        let mut survey = self.survey(site).await?;
        if !survey.pid.is_empty() {
            return Ok(format!("Running already (PID {})", survey.pid));
        }
        let mut remarks = String::new();
        if survey.program.is_empty() {
            copy_self(site, &survey.platform).await?;
            survey = self.survey(site).await?;
            remarks += ", from a copy of this weft";
        }

        let url = client.root_url();
        let cookie = client.credentials().iter().find(|(name, _)| *name == "cookie");
        let certificate = match client.trust() {
            Trust::Authority(pem) => String::from_utf8_lossy(pem).into_owned(),
            _ => String::new(),
        };
        let work_dir = self.work_dir.as_deref().unwrap_or(".");
        let mut variables = vec![
            ("program", survey.program.as_str()),
            ("work_dir", work_dir.strip_prefix("~/").unwrap_or(work_dir)),
            ("welcome", weft_worker::WELCOME_NOTE),
            ("certificate", &certificate),
            ("WEFT_TLS_INSECURE", if matches!(client.trust(), Trust::Any) { "1" } else { "" }),
            ("WEFT_COOKIE_HEADER", cookie.map_or("", |(_, value)| value)),
            ("WEFT_TOKEN", token),
            ("WEFT_URL", url),
        ];
        // On the host, loopback is another machine's, and must not be shown the token.
        let is_direct = !self.tunnel && !is_loopback(url) && site.ask(&variables, &["reach"]).await.is_ok();
        let tunnel_url;
        if !is_direct {
            tunnel_url = tunnel::open(context, client, site).await?;
            variables.push(("WEFT_URL", &tunnel_url));
            remarks += ", through the SSH link";
        }
        let words: Vec<_> = ["start"].into_iter().chain(offer.iter().map(String::as_str)).collect();
        Ok(match site.ask(&variables, &words).await?.trim() {
            "" => "Started, and found nothing left to do".to_owned(),
            pid => format!("Started (PID {pid}){remarks}"),
        })
    }

    async fn survey(&self, site: &Site) -> Result<Survey> {
        let version = if self.skip_version_check { "" } else { VERSION };
        let reply = site.ask(&[("version", version), ("copy", &copy_path()?)], &["survey"]).await?;
        let mut lines = reply.lines().map(str::to_owned);
        let mut next = || lines.next().unwrap_or_default();
        Ok(Survey { platform: next(), pid: next(), program: next() })
    }
}

/// A field is empty where the host has no such thing.
struct Survey {
    platform: String,
    pid: String,
    program: String,
}

/// It opens this workflow alone, and can be revoked.
async fn token_for(client: &Client, id: WorkflowId) -> Result<String> {
    let request = NewToken {
        name: "SSH workers".to_owned(),
        workflow_id: Some(id),
        is_read_only: false,
        expires_in_seconds: None,
    };
    let made: ApiToken = client.post("/tokens", &request).await?;
    made.token.context("the server made no token")
}

fn is_loopback(url: &str) -> bool {
    let authority = url.split('/').nth(2).unwrap_or_default();
    authority.parse::<host::Host>().is_ok_and(|host| match host.name.parse::<IpAddr>() {
        Ok(address) => address.is_loopback() || address.is_unspecified(),
        Err(_) => host.name.rsplit('.').next().is_some_and(|last| last.eq_ignore_ascii_case("localhost")),
    })
}

/// Below the home folder. Each build gets a folder of its own, so a running copy is never replaced.
fn copy_path() -> Result<String> {
    let binary = std::env::current_exe()?.metadata()?;
    Ok(format!(".cache/weft/{}-{:x}-{:x}/weft", env!("CARGO_PKG_VERSION"), binary.len(), binary.mtime()))
}

async fn copy_self(site: &Site, platform: &str) -> Result<()> {
    let system = rustix::system::uname();
    let own = format!("{} {}", system.sysname().to_string_lossy(), system.machine().to_string_lossy());
    if platform != own {
        bail!("it has no {VERSION}, and this one is for {own}, not {platform}; install one on its PATH");
    }
    let (path, binary) = (copy_path()?, File::open(std::env::current_exe()?)?);
    let (folder, length) = (path.trim_end_matches("/weft"), binary.metadata()?.len());
    // Hosts that share a home copy at the same time, so each writes under a name of its own.
    let draft = format!("{path}.{:x}", fastrand::u64(..));
    let command = format!(
        "sh -c 'cd && mkdir -p {folder} && cat >{draft} && test $(wc -c <{draft}) = {length} && chmod +x {draft} \
         && {draft} --version && mv {draft} {path} || {{ rm -f {draft}; exit 1; }}'"
    );
    let copied = ssh::run_plain(&site.host, &command, binary.into()).await;
    copied.map(drop).context("a copy of this weft does not run there; install one on its PATH")
}

#[cfg(test)]
mod tests {
    #[test]
    fn loopback_is_known_in_each_spelling() {
        for url in ["http://127.0.0.2:80", "https://[::1]:8/weft", "http://LOCALHOST", "http://0.0.0.0:1"] {
            assert!(super::is_loopback(url), "{url}");
        }
        assert!(!super::is_loopback("http://login1:8080/localhost"));
    }
}
