//! Starting a workflow on the server, and starting it over.

use leptos::prelude::*;
use weft_model::{
    control::{RunOnServer, RunPlan, RunRequest},
    views::WorkflowSummary,
};

use super::abridged;
use crate::{
    api::{Api, Query, Request},
    text,
    ui::{self, Column, Dialog, Form, Table, Tone},
    visit,
};

/// The working folder that a dialog proposes, and then what the user makes of it.
pub(super) fn working_folder(workflow: &WorkflowSummary) -> RwSignal<Option<String>> {
    RwSignal::new(workflow.work_dir.clone().or_else(|| Some(visit::server().get()?.work_dir.clone())))
}

/// Where jobs will run, and whether to go on without their inputs.
pub(super) fn placement_fields(folder: RwSignal<Option<String>>) -> AnyView {
    let hint = "Jobs run here, and their relative paths start here.";
    ui::all([ui::watched_field("Working folder", hint, folder), force_field()])
}

fn force_field() -> AnyView {
    ui::check_field("force", "Go on even if input files are missing", None)
}

pub fn run(workflow: &WorkflowSummary) -> Dialog {
    let (api, id, folder) = (Api::current(), workflow.id, working_folder(workflow));
    let host = visit::server().get().map(|server| server.hostname.clone()).unwrap_or_default();
    let body = vec![
        ui::paragraph(&format!("Its jobs run on {host}, the machine of this server.")),
        placement_fields(folder),
    ];
    let work = move |form: Form| async move {
        let request = RunOnServer { work_dir: folder.get_untracked(), force: form.is_ticked("force") };
        api.send(Request::post(format!("/workflows/{id}/run")).json(&request)).await?;
        Ok("Started.".to_owned())
    };
    Dialog::new(&format!("Run {}", workflow.name), "Run", body, work)
}

pub fn initialize(workflow: &WorkflowSummary) -> Dialog {
    let lead = "Checks its input files and works out which jobs are ready, for any worker that joins.";
    new_run(workflow, "initialize", "Initialize", lead)
}

pub fn rerun(workflow: &WorkflowSummary) -> Dialog {
    let lead =
        "Runs the jobs that did not succeed, those whose inputs have changed, and all that depends on them.";
    new_run(workflow, "rerun", "Rerun", lead)
}

fn new_run(workflow: &WorkflowSummary, route: &str, verb: &'static str, lead: &str) -> Dialog {
    let (api, request) = (Api::current(), Request::post(format!("/workflows/{}/{route}", workflow.id)));
    let dry_run = request.clone().json(&RunRequest { dry_run: true, ..RunRequest::default() });
    let plan = Query::<RunPlan>::on_demand(move || Some(dry_run.clone()));
    let work = move |form: Form| {
        let request =
            request.clone().json(&RunRequest { force: form.is_ticked("force"), ..RunRequest::default() });
        async move {
            let plan: RunPlan = api.call(request).await?;
            Ok(format!("Run {} has {} to do.", plan.run_id, text::count(plan.job_count, "job")))
        }
    };
    Dialog::new(
        &format!("{verb} {}", workflow.name),
        verb,
        vec![ui::paragraph(lead), ui::preview(plan, plan_view)],
        work,
    )
    .ready_when(move || plan.get().is_some_and(|plan| plan.job_count > 0))
}

fn plan_view(plan: &RunPlan) -> Vec<AnyView> {
    if plan.job_count == 0 {
        return vec![ui::notice(
            Tone::Good,
            "Everything is up to date. To run it all again, choose Reset.",
            None,
        )];
    }
    let jobs = abridged(&plan.jobs, plan.job_count, |jobs| {
        Table::new("Jobs to run", jobs)
            .text(Column::new("Job"), &|job| job.job_name.clone())
            .text(Column::new("Why").class("prose"), &|job| text::sentence(&job.reason))
            .view()
    });
    let missing = (plan.missing_input_file_count > 0).then(|| {
        let some: Vec<_> = plan.missing_input_files.iter().take(3).map(String::as_str).collect();
        let message = format!(
            "Missing {}, such as:\n{}",
            text::count(plan.missing_input_file_count, "input file"),
            some.join("\n")
        );
        ui::all([ui::notice(Tone::Warn, &message, None), force_field()])
    });
    vec![
        ui::span("strong", &format!("{} will run.", text::count(plan.job_count, "job"))),
        jobs,
        ui::optional(missing),
    ]
}

pub fn reset(workflow: &WorkflowSummary) -> Dialog {
    let (api, id) = (Api::current(), workflow.id);
    let body = vec![
        ui::paragraph(
            "Its jobs become uninitialized, and the next run starts them over. Earlier attempts and their logs are kept.",
        ),
        ui::check_field("failed_only", "Only the jobs that did not succeed, and what depends on them", None),
    ];
    let work = move |form: Form| async move {
        let jobs = if form.is_ticked("failed_only") { "failed" } else { "all" };
        api.send(Request::post(format!("/workflows/{id}/reset_status?jobs={jobs}"))).await?;
        Ok("Reset.".to_owned())
    };
    Dialog::new(&format!("Reset {}?", workflow.name), "Reset", body, work).destructive()
}
