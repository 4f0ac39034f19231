//! Asking Slurm for nodes, with the planned allocations shown first.

use leptos::prelude::*;
use weft_model::{
    actions::Trigger,
    records::{InWorkflow, Page, Paging},
    settings::SchedulerConfig,
    slurm::{
        AutoAllocation, PlannedAllocations, ScheduleRequest, SlurmScheduler, Submission, SubmitRequest,
        Submitter,
    },
    views::WorkflowSummary,
};

use super::{
    abridged,
    runs::{placement_fields, working_folder},
};
use crate::{
    api::{Api, Query, Request},
    text,
    ui::{self, Column, Dialog, Form, Table, Tone},
};

pub fn submit(workflow: &WorkflowSummary) -> Dialog {
    let (api, route) = (Api::current(), Request::post(format!("/workflows/{}/submit", workflow.id)));
    let (account, partition, folder) = (RwSignal::new(None), RwSignal::new(None), working_folder(workflow));
    let has_schedulers = workflow.has_schedulers;
    let options = move || {
        let automatic = AutoAllocation {
            account: account.get(),
            partition: partition.get(),
            ..AutoAllocation::default()
        };
        let submitter = Submitter { work_dir: folder.get(), ..Submitter::default() };
        SubmitRequest {
            automatic: (!has_schedulers).then_some(automatic),
            submitter,
            ..SubmitRequest::default()
        }
    };
    let dry_run = route.clone();
    let plan = Query::<Submission>::on_demand(move || {
        Some(dry_run.clone().json(&SubmitRequest { dry_run: true, ..options() }))
    });
    let site = (!has_schedulers).then(|| {
        let fields = [
            ui::watched_field("Account", "Blank takes the site's default.", account),
            ui::watched_field("Partition", "Blank lets weft choose.", partition),
        ];
        ui::block("fields", fields)
    });
    let body = vec![ui::optional(site), ui::preview(plan, plan_view), placement_fields(folder)];
    let work = move |form: Form| {
        send(api, route.clone().json(&SubmitRequest { force: form.is_ticked("force"), ..options() }))
    };
    Dialog::new(&format!("Submit {}", workflow.name), "Submit", body, work)
        .ready_when(move || plan.get().is_some())
}

fn plan_view(submission: &Submission) -> Vec<AnyView> {
    let lead = match submission.is_automatic {
        true => "weft asks Slurm for allocations as jobs become ready. These come first:",
        false => "weft will ask Slurm for these allocations:",
    };
    let of_scheduler = |plan: &PlannedAllocations, figure: fn(&SchedulerConfig) -> Option<String>| {
        text::or_dash(plan.scheduler.as_ref().and_then(figure))
    };
    let table = abridged(&submission.planned, submission.planned.len() as u64, |planned| {
        Table::new("Planned allocations", planned)
            .column(Column::new("Scheduler"), &|plan| {
                ui::span(
                    "strong",
                    plan.scheduler.as_ref().map_or("This machine", |scheduler| &scheduler.name),
                )
            })
            .text(Column::new("Partition").minor(), &|plan| of_scheduler(plan, |it| it.partition.clone()))
            .text(Column::number("Count"), &|plan| plan.num_allocations.to_string())
            .text(Column::number("Nodes"), &|plan| of_scheduler(plan, |it| Some(it.nodes.to_string())))
            .text(Column::number("Walltime"), &|plan| of_scheduler(plan, |it| Some(it.walltime.clone())))
            .text(Column::new("When").minor(), &|plan| when(plan.trigger).to_owned())
            .view()
    });
    let hours: f64 = submission.planned.iter().map(|plan| plan.max_node_hours).sum();
    let cost = ui::paragraph(&format!("They use at most {} node-hours.", text::hours(hours)));
    let warnings = submission.warnings.iter().map(|warning| ui::notice(Tone::Warn, warning, None));
    [ui::paragraph(lead), table, cost].into_iter().chain(warnings).collect()
}

fn when(trigger: Option<Trigger>) -> &'static str {
    match trigger {
        None | Some(Trigger::OnWorkflowStart) => "At once",
        Some(Trigger::OnJobsReady) => "When its jobs are ready",
        Some(Trigger::OnJobsComplete) => "After earlier jobs",
        Some(Trigger::OnWorkflowComplete) => "At the end",
        Some(Trigger::OnWorkerStart) => "When a worker starts",
        Some(Trigger::OnWorkerComplete) => "When a worker ends",
    }
}

pub fn schedule_nodes(workflow: &WorkflowSummary) -> Dialog {
    let (api, workflow_id) = (Api::current(), workflow.id);
    let schedulers = Query::<Page<SlurmScheduler>>::on_demand(move || {
        Some(Request::get("/slurm_schedulers").query(&InWorkflow { workflow_id }).query(&Paging::first(200)))
    });
    let choice = ui::preview(schedulers, |page| {
        let describe = |SlurmScheduler { id, config, .. }: &SlurmScheduler| {
            let nodes = text::count(config.nodes.into(), "node");
            (id.to_string(), format!("{}: {nodes} for {}", config.name, config.walltime))
        };
        vec![ui::select_field("scheduler", "Scheduler", page.items.iter().map(describe).collect())]
    });
    let lead = ui::paragraph("Each allocation runs one more worker for this workflow.");
    let work = move |form: Form| {
        let options = ScheduleRequest {
            scheduler_config_id: form.text("scheduler").and_then(|id| id.parse().ok()),
            num_allocations: form.number("count"),
            ..ScheduleRequest::default()
        };
        send(api, Request::post(format!("/workflows/{workflow_id}/schedule_nodes")).json(&options))
    };
    let body = vec![lead, choice, ui::number_field("count", "Allocations", 1, 1)];
    Dialog::new("Schedule more nodes", "Schedule", body, work).ready_when(move || schedulers.get().is_some())
}

async fn send(api: Api, request: Request) -> ui::Outcome {
    let submission: Submission = api.call(request).await?;
    Ok(match submission.allocations.len() {
        0 => "Submitted.".to_owned(),
        count => format!("Submitted {}.", text::count(count as u64, "allocation")),
    })
}
