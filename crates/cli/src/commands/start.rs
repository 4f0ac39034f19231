//! Starting a new run of a workflow, from the caller's folder.

use std::{env, path::Path};

use anyhow::{Context as _, Result};
use serde::de::DeserializeOwned;
use weft_client::Route;
use weft_model::{
    WorkflowId,
    control::{RunPlan, RunRequest},
    records::Task,
    views::WorkflowSummary,
};

use super::file_stamps::{self, Stamps};
use crate::{
    context::Context,
    output::{counted, printable, warning},
};

/// The three ways to start a run, which differ in the jobs that they take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// All of them.
    Initialize,
    /// Those whose inputs have changed, or that were reset.
    Reinitialize,
    /// Those, and the ones that did not succeed.
    Rerun,
}

impl Start {
    pub async fn request(self, context: &Context, id: WorkflowId, request: RunRequest) -> Result<RunPlan> {
        self.send(context, id, request, false).await
    }

    pub async fn request_task(self, context: &Context, id: WorkflowId, request: RunRequest) -> Result<Task> {
        self.send(context, id, request, true).await
    }

    async fn send<T: DeserializeOwned>(
        self,
        context: &Context,
        id: WorkflowId,
        request: RunRequest,
        is_async: bool,
    ) -> Result<T> {
        let (client, work_dir) = (context.client().await?, working_folder()?);
        let is_under_way = async || {
            let summary = client.get::<WorkflowSummary>(format!("/workflows/{id}/summary")).await;
            summary.map(|summary| !summary.counts.is_uninitialized())
        };
        let needs_no_stamps = file_stamps::server_sees_the_same(context).await?
            || (request.only_if_uninitialized && is_under_way().await?);
        let Stamps { files, unreadable_files } = match needs_no_stamps {
            true => Stamps::default(),
            false => file_stamps::take(context, id, Path::new(&work_dir)).await?,
        };
        let verb = match self {
            Self::Initialize => "initialize",
            Self::Reinitialize => "reinitialize",
            Self::Rerun => "rerun",
        };
        let request = RunRequest { work_dir: Some(work_dir), files, unreadable_files, ..request };
        Ok(client
            .post(Route::new(format!("/workflows/{id}/{verb}")).flag("async", is_async), &request)
            .await?)
    }
}

/// Leaves a workflow that is under way as it is. `force` goes on although input files are missing.
pub async fn initialize_if_needed(context: &Context, id: WorkflowId, force: bool) -> Result<RunPlan> {
    let request = RunRequest { only_if_uninitialized: true, force, ..RunRequest::default() };
    let plan = Start::Initialize.request(context, id, request).await?;
    if plan.started {
        warn_of_files(&plan);
    }
    Ok(plan)
}

pub fn warn_of_files(plan: &RunPlan) {
    let warn = |count, paths: &[String], noun, state| {
        if let Some(first) = paths.first() {
            let others = if count > 1 { ", …" } else { "" };
            warning!("{} {state}: {}{others}", counted(count, noun), printable(first));
        }
    };
    warn(plan.missing_input_file_count, &plan.missing_input_files, "input file", "missing");
    // After the first run, they are most likely the workflow's own.
    if plan.run_id == 0 || (plan.run_id == 1 && plan.started) {
        warn(plan.existing_output_file_count, &plan.existing_output_files, "output file", "already there");
    }
}

pub fn working_folder() -> Result<String> {
    let folder = env::current_dir().context("cannot tell the current folder")?;
    Ok(folder.to_str().context("the name of the current folder is not UTF-8; use another")?.to_owned())
}
