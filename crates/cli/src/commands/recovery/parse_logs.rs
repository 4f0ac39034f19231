//! `weft slurm parse-logs`: known troubles in an output folder.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use anyhow::{Context as _, Result};
use clap::Args;
use serde_json::Value;
use weft_client::{Route, Window};
use weft_model::{WorkflowId, records::Job, recovery::LogFindings};
use weft_slurm::log_scan;

use crate::{
    context::Context,
    exit::Exit,
    output::{Column, Listing, cell, counted, note, printable, warning},
};

const MOST_NAMED_JOBS: usize = 3;

const FINDINGS: Listing = Listing::new(
    "findings",
    &[
        Column::new("File", "file")
            .shown_as(|path| cell::text(path).rsplit('/').next().unwrap_or_default().into()),
        Column::new("Line", "line_number"),
        Column::new("Severity", "severity"),
        Column::new("Finding", "pattern_description"),
        Column::new("Slurm Job", "slurm_job_id"),
        Column::new("Node", "node"),
        Column::new("Jobs", "affected_jobs").shown_as(job_names),
        Column::new("Text", "line"),
    ],
);

fn job_names(jobs: &Value) -> String {
    let jobs = jobs.as_array().map_or(&[][..], Vec::as_slice);
    let name =
        |job: &Value| job["job_name"].as_str().map_or_else(|| job["job_id"].to_string(), str::to_owned);
    let more = (jobs.len() > MOST_NAMED_JOBS).then(|| format!("{} more", jobs.len() - MOST_NAMED_JOBS));
    jobs.iter().take(MOST_NAMED_JOBS).map(name).chain(more).collect::<Vec<_>>().join(", ")
}

#[derive(Args)]
pub struct ParseLogs {
    /// The output folder [default: weft_output]
    #[arg(value_name = "DIR")]
    folder: Option<PathBuf>,
    /// Only this workflow's logs
    #[arg(short, long)]
    workflow_id: Option<WorkflowId>,
    /// Leave out cancellations and preemptions
    #[arg(long)]
    errors_only: bool,
    /// The older form is `parse-logs W -o DIR`.
    #[arg(short, long, hide = true)]
    output_dir: Option<PathBuf>,
}

impl ParseLogs {
    pub async fn run(self, context: &Context) -> Result<()> {
        let as_id = self.folder.as_ref().filter(|folder| self.output_dir.is_some() || !folder.is_dir());
        let (workflow, folder) = match as_id.and_then(|word| word.to_str()?.parse().ok()) {
            Some(workflow) if self.workflow_id.is_none() => (Some(workflow), self.output_dir),
            _ if self.folder.is_some() && self.output_dir.is_some() => {
                return Err(Exit::usage("name one folder"));
            }
            _ => (self.workflow_id, self.folder.or(self.output_dir)),
        };
        // A folder that the user names may hold any database's logs.
        let folder = match folder {
            Some(named) => named,
            None => context.log_folder(&context.output_dir(None)).await?,
        };
        let mut findings = log_scan::scan(&folder, workflow, self.errors_only)
            .with_context(|| format!("cannot read the folder {}", folder.display()))?;
        if let Err(error) = name_jobs(context, &mut findings).await {
            note!("Jobs are not named, because {}", format!("{error:#}").lines().next().unwrap_or_default());
        }
        if context.output.is_json() {
            return context.output.json(&findings);
        }
        findings.unreadable.iter().for_each(|problem| warning!("cannot read {}", printable(problem)));
        context.output.list(FINDINGS, &findings.items)?;
        let (errors, warnings) =
            (counted(findings.error_count, "error"), counted(findings.warning_count, "warning"));
        context
            .output
            .remark(format_args!("{errors} and {warnings} in {}.", counted(findings.files_scanned, "file")))
    }
}

async fn name_jobs(context: &Context, findings: &mut LogFindings) -> Result<()> {
    for workflow in findings.items.iter().map(|finding| finding.workflow_id).collect::<BTreeSet<_>>() {
        let route = Route::new(format!("/workflows/{workflow}/slurm_job_correlations"));
        let ran_in = context.client().await?.list(route, Window::default()).await?;
        log_scan::link_to_allocations(findings, workflow, &ran_in);
    }
    let mut names = BTreeMap::new();
    for job in log_scan::unnamed_jobs(findings) {
        if !names.contains_key(&job.job_id) {
            let record: Job = context.client().await?.get(format!("/jobs/{}", job.job_id)).await?;
            names.insert(record.id, record.name);
        }
        job.job_name = names.get(&job.job_id).cloned();
    }
    Ok(())
}
