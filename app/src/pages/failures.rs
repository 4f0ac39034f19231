//! Failed jobs, grouped by their cause.

use leptos::prelude::*;
use weft_model::{
    JobStatus,
    access::PanelKind,
    attempts::EndReason,
    control::JobVerb,
    records::JobFilter,
    views::{FailureCause, Failures},
};

use super::jobs;
use crate::{
    api::{Api, Query},
    controls::{
        for_operators,
        jobs::{Choice, Jobs},
    },
    log,
    open_workflow::OpenWorkflow,
    pin, text,
    ui::{self, Button, Icon},
};

fn query(workflow: OpenWorkflow) -> Query<Failures> {
    Query::calm(move || (workflow.failed_jobs() > 0).then(|| workflow.get("/failures")))
}

pub fn page() -> AnyView {
    let workflow = OpenWorkflow::current();
    let failures = query(workflow);
    ui::region(move || match failures.state() {
        Some(Ok(failures)) => panel(workflow, &failures, usize::MAX),
        Some(Err(error)) => ui::failure(&error),
        None if workflow.failed_jobs() > 0 => ui::loading(),
        None => ui::panel("Failures", vec![pin::button(PanelKind::Failures)], none_failed()),
    })
}

fn none_failed() -> AnyView {
    ui::empty(Icon::Done, "No failures", "A job that fails shows up here, beside the end of its log.", None)
}

/// The commonest causes, for a board.
pub fn causes(workflow: OpenWorkflow, most: usize) -> AnyView {
    let failures = query(workflow);
    ui::region(move || match failures.state() {
        Some(Ok(failures)) if failures.total_jobs > 0 => {
            let shown = &failures.causes[..most.min(failures.causes.len())];
            let rest = failures.total_jobs.saturating_sub(shown.iter().map(|cause| cause.job_count).sum());
            ui::all(shown.iter().map(|cause| cause_view(workflow, cause)).chain(others(rest)))
        }
        Some(Err(error)) => ui::failure(&error),
        None if workflow.failed_jobs() > 0 => ui::loading(),
        _ => none_failed(),
    })
}

pub fn others(count: u64) -> Option<AnyView> {
    let words = format!("{} failed for yet other causes.", text::count(count, "job"));
    (count > 0).then(|| ui::block("pager row", [ui::span("", &words)]))
}

/// The top of the overview, while any job has failed.
pub fn commonest() -> AnyView {
    let workflow = OpenWorkflow::current();
    let failures = query(workflow);
    ui::region(move || {
        ui::optional(
            failures.get().filter(|it| it.total_jobs > 0).map(|failures| panel(workflow, &failures, 1)),
        )
    })
}

fn panel(workflow: OpenWorkflow, failures: &Failures, most: usize) -> AnyView {
    let filter = JobFilter::all(workflow.id).with_statuses(&FailureCause::STATUSES);
    let description = text::count(failures.total_jobs, "job");
    let title = format!("{description} failed");
    let every = Jobs { workflow_id: workflow.id, choice: Choice::Matching(Box::new(filter)), description };
    let canceled_jobs = workflow.summary.read().counts[JobStatus::Canceled];
    let canceled = (canceled_jobs > 0).then(|| {
        ui::link(
            workflow.href("/jobs", &[("status", "canceled")]),
            ui::span("muted", &format!("{} canceled", text::number(canceled_jobs))),
        )
    });
    let tool = match failures.causes.len() {
        count if count > most => {
            Some(Button::new(&format!("All {count} causes")).link(workflow.href("/failures", &[])))
        }
        2.. => Some(for_operators(every.labelled_button(JobVerb::Retry, "Retry all"))),
        _ => None,
    };
    let others = others(failures.other_jobs).filter(|_| most > failures.causes.len());
    let causes = failures.causes.iter().take(most).map(|cause| cause_view(workflow, cause));
    ui::panel(
        &title,
        vec![ui::optional(canceled), ui::optional(tool), pin::button(PanelKind::Failures)],
        ui::all(causes.chain(others)),
    )
}

/// What the jobs of a cause have in common.
pub fn account(cause: &FailureCause) -> AnyView {
    let description = text::count(cause.job_count, "job");
    let title = ui::block(
        "row title",
        [
            ui::marked(ui::Tone::Bad, Icon::Failed, ""),
            ui::h3(&text::ending(cause.reason, cause.return_code)),
            ui::span("muted", &description),
        ],
    );
    let words = cause
        .message
        .as_deref()
        .map(text::sentence)
        .or_else(|| cause.last_error_line.as_deref().map(log::plain));
    let shared = (!cause.shared_parameters.is_empty()).then(|| {
        let chips = cause
            .shared_parameters
            .iter()
            .map(|(name, value)| ui::span("chip", &format!("{name} = {}", text::value(value))));
        ui::row([ui::span("muted", if cause.job_count > 1 { "All have" } else { "It has" }), ui::all(chips)])
    });
    ui::all([title, ui::optional(words.map(|words| ui::paragraph(&words))), ui::optional(shared)])
}

fn cause_view(workflow: OpenWorkflow, cause: &FailureCause) -> AnyView {
    let (api, mut filter, shows_logs) =
        (Api::current(), cause.filter(workflow.id), workflow.access.includes.logs);
    filter.error_line = filter.error_line.filter(|_| shows_logs);
    let description = text::count(cause.job_count, "job");
    let examples = cause.examples.iter().take(3).map(|job| {
        ui::link(
            format!("{}?stream=stderr", api.job_href(workflow.id, job.id)),
            ui::span("underlined", &job.name),
        )
    });
    let list = Button::new("List them").icon(Icon::List).quiet().link(jobs::href_of(workflow, &filter));
    let jobs = Jobs { workflow_id: workflow.id, choice: Choice::Matching(Box::new(filter)), description };
    let lacked_room =
        matches!(cause.reason, EndReason::OutOfMemory | EndReason::TimedOut | EndReason::Deadline);
    let buttons = ui::row([
        for_operators(jobs.button(JobVerb::Retry)),
        ui::optional(lacked_room.then(|| for_operators(jobs.retry_with_more_button()))),
        list,
    ]);
    let summary = [account(cause), ui::block("meta", examples), buttons];
    let tail = cause.log_tail.as_deref().filter(|tail| !tail.trim().is_empty()).unwrap_or(if shows_logs {
        "The job wrote no output."
    } else {
        "Logs were not shared."
    });
    ui::block("cause", [ui::block("stack tight", summary), log::excerpt(tail)])
}
