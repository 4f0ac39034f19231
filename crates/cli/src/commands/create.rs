//! `weft create`: stores a spec as a workflow.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Result;
use clap::Args;
use serde::Deserialize;
use serde_json::json;
use weft_model::{
    WorkflowId,
    diagnostics::SpecReport,
    plan::Plan,
    records::{SpecOutcome, SpecUpload, UploadedFile, Workflow},
};
use weft_spec::{LoadOptions, Loaded, SpecFile};

use super::start::working_folder;
use crate::{
    connection::Purpose,
    context::Context,
    exit::Exit,
    limits::LimitFlags,
    output::{counted, note, printable, warning},
    selection::{Target, find_workflow},
};

/// How to read a spec.
#[derive(Args, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[command(next_help_heading = "Reading the spec")]
pub struct SpecFlags {
    /// Do not check that the jobs fit their Slurm schedulers
    #[arg(long)]
    pub skip_checks: bool,
    /// Do not measure the jobs, unless the spec asks for it
    #[arg(long)]
    pub no_resource_monitoring: bool,
    #[command(flatten)]
    pub limits: LimitFlags,
}

impl SpecFlags {
    /// For a command that was given a workflow in place of a spec.
    pub fn warn_of_no_effect(self) {
        if self != Self::default() {
            warning!("the options for reading a spec have no effect on a workflow that exists");
        }
    }
}

#[derive(Args)]
pub struct Create {
    /// A YAML, JSON, JSON5 or KDL file, or - for standard input
    spec: PathBuf,
    /// Only check the spec; this needs no server
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    flags: SpecFlags,
}

impl Create {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        if self.dry_run {
            return check(context, &self.spec, self.flags);
        }
        report_created(context, store(context, &self.spec, self.flags).await?.0.id)
    }
}

pub fn report_created(context: &Context, id: WorkflowId) -> Result<()> {
    let message = format!("Created workflow {id}");
    context.output.report(&json!({"workflow_id": id, "status": "success", "message": message}), &message)
}

/// Prints the report on a spec, and fails if it is invalid.
pub fn check(context: &Context, path: &Path, flags: SpecFlags) -> Result<()> {
    let (report, _) = load_valid(context, path, flags)?;
    if !context.output.is_json() {
        show_diagnostics(&report);
    }
    context.output.report(&report, weft_spec::render_summary(&report).trim_end())
}

/// Expands a spec without a server, or says what is wrong with it.
pub fn load_valid(context: &Context, path: &Path, flags: SpecFlags) -> Result<(SpecReport, Arc<dyn Plan>)> {
    let limits = flags.limits.into();
    let file = SpecFile::read(path, &limits).map_err(|report| refuse(context, &report))?;
    let options = LoadOptions {
        limits,
        skip_checks: flags.skip_checks,
        no_resource_monitoring: flags.no_resource_monitoring,
        default_mode: context.default_mode(),
        value_files: file.value_files,
        max_job_names: if context.output.is_json() { usize::MAX } else { 0 },
    };
    let Loaded { report, plan, .. } = weft_spec::load(&file.name, file.text.as_bytes(), &options);
    let plan = plan.ok_or_else(|| refuse(context, &report))?;
    Ok((report, plan))
}

/// The workflow that the argument names, or a new one if it is a spec.
pub async fn workflow_for(context: &Context, argument: &str, flags: &SpecFlags) -> Result<WorkflowId> {
    match Target::of(argument) {
        Target::Spec(path) => Ok(announce(store(context, path, *flags).await?)),
        Target::Workflow(workflow) => {
            flags.warn_of_no_effect();
            find_workflow(context, workflow).await
        }
    }
}

pub fn announce((workflow, job_count): (Workflow, u64)) -> WorkflowId {
    note!(
        "Created workflow {} ({}) with {}",
        workflow.id,
        printable(&workflow.name),
        counted(job_count, "job")
    );
    workflow.id
}

/// Gives the workflow and the number of its jobs.
pub async fn store(context: &Context, path: &Path, flags: SpecFlags) -> Result<(Workflow, u64)> {
    let file = SpecFile::read(path, &flags.limits.into()).map_err(|report| refuse(context, &report))?;
    upload(context, file, flags).await
}

pub async fn upload(context: &Context, file: SpecFile, flags: SpecFlags) -> Result<(Workflow, u64)> {
    let upload = SpecUpload {
        spec: UploadedFile::new(file.name, file.text),
        value_files: file.value_files.into_iter().map(|(name, text)| UploadedFile::new(name, text)).collect(),
        skip_checks: flags.skip_checks,
        no_resource_monitoring: flags.no_resource_monitoring,
        default_mode: Some(context.default_mode()),
        submission_directory: Some(working_folder()?),
        user: crate::config::variable("USERNAME"),
        ..SpecUpload::default()
    };
    let connection = context.connect_with(Purpose::Create, flags.limits).await?;
    if flags.limits != LimitFlags::default() && !connection.has_started_server() {
        warning!("a running server keeps to the limits that it was started with");
    }
    match connection.client.post("/specs", &upload).await {
        Ok(SpecOutcome { report, workflow: Some(workflow) }) => {
            show_diagnostics(&report);
            Ok((workflow, report.summary.job_count))
        }
        Ok(SpecOutcome { report, workflow: None }) => Err(refuse(context, &report)),
        Err(error) => Err(report_in(&error).map_or_else(|| error.into(), |report| refuse(context, &report))),
    }
}

fn report_in(error: &weft_client::Error) -> Option<SpecReport> {
    let weft_client::Error::Refused { details, .. } = error else { return None };
    SpecReport::deserialize(&details["report"]).ok()
}

/// Says what is wrong with a spec, and gives the error to end with.
pub fn refuse(context: &Context, report: &SpecReport) -> anyhow::Error {
    show_diagnostics(report);
    if context.output.is_json() {
        // The exit code matters more than a reader that has left.
        let _ = context.output.json(report);
    } else if report.diagnostics.len() > 1 {
        note!("{}", weft_spec::render_summary(report).trim_end());
    }
    Exit::Failed.into()
}

pub fn show_diagnostics(report: &SpecReport) {
    if !report.diagnostics.is_empty() {
        note!("{}", weft_spec::render(&report.diagnostics, console::colors_enabled_stderr()).trim_end());
    }
}
