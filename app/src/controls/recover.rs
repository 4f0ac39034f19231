//! Recovering a workflow: the diagnosis of its failures first, then the retry with larger requests.

use leptos::prelude::*;
use weft_model::{
    recovery::{Recover, Recovery},
    views::WorkflowSummary,
};

use super::abridged;
use crate::{
    api::{Api, Query, Request},
    text,
    ui::{self, Column, Dialog, Table, Tone},
};

pub fn dialog(workflow: &WorkflowSummary) -> Dialog {
    let (api, id, retry_unknown) = (Api::current(), workflow.id, RwSignal::new(false));
    let request = move |dry_run: bool| {
        let options = Recover { dry_run, retry_unknown: retry_unknown.get(), ..Recover::default() };
        Request::post(format!("/workflows/{id}/recover")).json(&options)
    };
    let diagnosis = Query::<Recovery>::on_demand(move || Some(request(true)));
    let body = vec![
        ui::paragraph("Raises the requests of the jobs that ran out of memory or time, and runs them again."),
        ui::preview(diagnosis, diagnosis_view),
        ui::check_field(
            "retry_unknown",
            "Also retry the failures that no resource explains",
            Some(retry_unknown),
        ),
    ];
    let work = move |_| {
        let recovering = api.call::<Recovery>(request(false));
        async move {
            let recovery = recovering.await?;
            let next = if recovery.next_command.is_some() { " Choose Run to start them." } else { "" };
            Ok(format!("Run {} retries {}.{next}", recovery.run_id, text::count(recovery.retry_count, "job")))
        }
    };
    Dialog::new(&format!("Recover {}", workflow.name), "Recover", body, work).ready_when(move || {
        diagnosis.get().is_some_and(|found| found.obstacle.is_none() && found.retry_count > 0)
    })
}

fn diagnosis_view(recovery: &Recovery) -> Vec<AnyView> {
    let diagnoses = abridged(&recovery.diagnoses, recovery.failed_count, |diagnoses| {
        Table::new("Diagnosis", diagnoses)
            .text(Column::new("Job"), &|found| found.job_name.clone())
            .text(Column::new("Cause"), &|found| text::sentence(found.cause.label()))
            .text(Column::new("Evidence").class("prose"), &|found| text::sentence(&found.explanation))
            .text(Column::new("Retried"), &|found| if found.retry { "Yes" } else { "No" }.to_owned())
            .view()
    });
    let corrections = abridged(&recovery.corrections, recovery.corrections.len() as u64, |corrections| {
        Table::new("Corrections", corrections)
            .text(Column::new("Requirements"), &|change| change.requirements_name.clone())
            .text(Column::new("Figure"), &|change| change.figure.label().to_owned())
            .text(Column::number("Now"), &|change| change.old.clone())
            .text(Column::number("New"), &|change| change.new.clone())
            .view()
    });
    let allocations = recovery
        .plan
        .as_ref()
        .map(|plan| plan.groups.iter().map(|group| u64::from(group.num_allocations)).sum());
    let allocations = allocations.map(|count| {
        ui::paragraph(&format!("Slurm will be asked for {}.", text::count(count, "new allocation")))
    });
    // The server words it for the command line.
    let obstacle = recovery.obstacle.as_ref().map(|obstacle| {
        ui::notice(Tone::Warn, &obstacle.replace("pass --retry-unknown", "tick the box below"), None)
    });
    vec![ui::optional(obstacle), diagnoses, corrections, ui::optional(allocations)]
}
