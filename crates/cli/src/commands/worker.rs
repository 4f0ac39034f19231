//! `weft worker`: runs a workflow's jobs here, for a server that runs elsewhere.

use std::{fs, path::PathBuf, time::Duration};

use anyhow::{Context as _, Result};
use clap::Args;
use serde_json::json;
use weft_client::{Client, Trust};
use weft_model::{
    AllocationId, WorkflowId,
    protocol::{IdlePolicy, ReleaseReason},
};
use weft_worker::{Ending, Link, Offer, Options, Shutdown};

use super::slurm::hosting::Host;
use crate::{
    connection::{Purpose, credentials},
    context::Context,
    offer::OfferFlags,
};

#[derive(Args)]
pub struct Worker {
    /// The workflow to serve
    workflow_id: WorkflowId,
    /// Where logs go [default: weft_output]
    #[arg(short, long, value_name = "DIR")]
    output_dir: Option<PathBuf>,
    #[command(flatten)]
    offer: OfferFlags,
    /// Stay until the workflow ends, however long no job comes
    #[arg(long)]
    persistent: bool,
    #[command(flatten)]
    server: ServerFlags,
    #[command(flatten)]
    slurm: SlurmFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Reaching the server")]
struct ServerFlags {
    /// A file that holds the token [default: WEFT_TOKEN, or that of your own server]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Trust the https server whose certificate has this SHA-256 fingerprint
    #[arg(long, value_name = "HEX")]
    fingerprint: Option<String>,
    /// The note beside the database (weft.db.server) that says where a restarted server listens
    #[arg(long, value_name = "FILE")]
    address_file: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "In an allocation")]
struct SlurmFlags {
    /// weft's id of the allocation
    #[arg(long, value_name = "ID")]
    allocation_id: Option<AllocationId>,
    /// Take this scheduler's jobs first
    #[arg(long, value_name = "ID")]
    scheduler_id: Option<i64>,
    /// Never take a job that names another scheduler
    #[arg(long)]
    strict_scheduler_match: bool,
    /// Serve only this node, and start its jobs without srun
    #[arg(long)]
    per_node: bool,
    /// Wait a random part of this time first, so that many workers do not arrive at once
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    stagger_seconds: u32,
    /// Also serve the database of --db, unless another allocation does
    #[arg(long, requires = "token_file")]
    with_server: bool,
}

impl Worker {
    pub async fn run(self, context: &Context) -> Result<()> {
        let offer = Offer { per_node: self.slurm.per_node, ..self.offer.offer(context)? };
        let output_dir = context.output_dir(self.output_dir);
        let mut options = Options::for_workflow(self.workflow_id, &output_dir, &offer)?;
        options.profile.idle_policy =
            if self.persistent { IdlePolicy::Persistent } else { IdlePolicy::IdleTimeout };
        options.profile.allocation_id = self.slurm.allocation_id;
        options.profile.scheduler_id = self.slurm.scheduler_id;
        options.profile.strict_scheduler_match = self.slurm.strict_scheduler_match;
        let mut host = self.slurm.with_server.then(|| Host::new(context)).transpose()?;
        let link = self.server.link(context, host.as_mut()).await?;

        let client = client_of(&link);
        let stagger = Duration::from_secs(self.slurm.stagger_seconds.into());
        tokio::time::sleep(stagger.mul_f64(fastrand::f64())).await;
        let ending = tokio::select! {
            ending = weft_worker::run(options, link, Shutdown::on_signals()?) => ending,
            Some(never) = async { Some(host.as_mut()?.stand_by().await) } => match never {},
        };
        if let (Some(client), Ok(Ending::Released(ReleaseReason::Complete))) = (client, &ending) {
            super::plots::draw_if_asked(&client, self.workflow_id, &output_dir).await;
        }
        if let Some(host) = host {
            host.leave(self.slurm.allocation_id, ending.as_ref().ok().copied()).await;
        }
        let ending = ending?;
        let summary = json!({ "workflow_id": self.workflow_id, "reason": ending.to_string() });
        context.output.report(&summary, format!("The worker has left: {ending}."))
    }
}

fn client_of(link: &Link) -> Option<Client> {
    let Link::Socket { url, credentials, trust, fingerprint, .. } = link else { return None };
    let trust = match fingerprint {
        Some(fingerprint) => Trust::pinned(fingerprint).ok()?,
        None => trust.clone(),
    };
    Some(Client::new(url, None, trust).ok()?.with_credentials(credentials.clone()))
}

impl ServerFlags {
    async fn link(self, context: &Context, host: Option<&mut Host>) -> Result<Link> {
        let read =
            |path| fs::read_to_string(path).with_context(|| format!("cannot read the token file {path:?}"));
        let given_token = self.token_file.as_ref().map(read).transpose()?.map(|text| text.trim().to_owned());
        let (url, fingerprint) = match host {
            Some(host) => host.address().await.map(|(url, fingerprint)| (Some(url), fingerprint))?,
            None => (context.flags.url.clone(), self.fingerprint),
        };
        let (client, note) = match (url, given_token) {
            // Nothing may be asked of the server yet: it could be away, and the worker waits for it.
            (Some(url), Some(token)) => {
                (credentials::client_pinned(context, &url, token, fingerprint.as_deref())?, None)
            }
            (_, token) => {
                let connection = context.connect(Purpose::Work).await?;
                let client = &connection.client;
                let with_token = token.map(|token| {
                    credentials::client_trusting(
                        context,
                        client.root_url(),
                        Some(token),
                        client.trust().clone(),
                    )
                });
                (with_token.transpose()?.unwrap_or_else(|| client.clone()), connection.address_file())
            }
        };
        Ok(Link::Socket {
            url: client.root_url().to_owned(),
            credentials: client.credentials().to_vec(),
            trust: client.trust().clone(),
            fingerprint,
            address_file: self.address_file.or(note),
        })
    }
}
