//! `weft slurm doctor`: checks a site before a workflow has to wait in its queue to find out.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};
use weft_client::{Client, Trust};
use weft_model::slurm::{DoctorRequest, SiteCheck, Verdict};

use crate::{
    commands::submit::SubmitterFlags,
    connection::Purpose,
    context::Context,
    exit::Exit,
    output::{note, printable},
};

#[derive(Args)]
pub struct Doctor {
    /// The account to charge for the test job [default: your default account]
    #[arg(short, long)]
    account: Option<String>,
    /// The partition for the test job [default: the site's default]
    #[arg(short, long)]
    partition: Option<String>,
    /// How long to wait for the test job; 0 leaves it out [default: 45]
    #[arg(long, value_name = "SECONDS")]
    wait: Option<u64>,
    /// The folder that the compute nodes should be able to write to [default: weft_output]
    #[arg(short, long, value_name = "DIR")]
    output_dir: Option<PathBuf>,
}

impl Doctor {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let submitter =
            SubmitterFlags { output_dir: self.output_dir, ..SubmitterFlags::default() }.submitter(context)?;
        let request = DoctorRequest {
            submitter,
            account: self.account,
            partition: self.partition,
            wait_seconds: self.wait,
        };
        let client = &context.connect(Purpose::Create).await?.client;
        if self.wait != Some(0) {
            note!("Checking the site; the test job may wait in the queue.");
        }
        let checks: Vec<SiteCheck> = client.post("/slurm/doctor", &request).await?;
        let is_healthy = checks.iter().all(|check| check.verdict != Verdict::Failed);
        let text: Vec<String> = checks.iter().map(lines).collect();
        context.output.report(&json!({"healthy": is_healthy, "checks": checks}), text.join("\n"))?;
        if is_healthy { Ok(()) } else { Err(Exit::Failed.into()) }
    }
}

fn lines(check: &SiteCheck) -> String {
    let mark = match check.verdict {
        Verdict::Passed => "ok",
        Verdict::Warning => "warning",
        Verdict::Failed => "FAILED",
    };
    let cure = check.cure.as_ref().map(|cure| format!("\n{:21}RecoveryPlan: {cure}", "")).unwrap_or_default();
    format!("{mark:9}{:12}{}{cure}", check.name, printable(&check.finding))
}

/// A refusal is an answer too: the job has no token.
pub async fn reach(url: &str, fingerprint: &str) -> Result<()> {
    let client = Client::new(url, None, Trust::pinned(fingerprint)?)?;
    match client.get::<Value>("/ping").await {
        Err(weft_client::Error::Unreachable { reason, .. }) => Err(anyhow::anyhow!(reason)),
        _ => Ok(()),
    }
}
