//! Says why none of a workflow's jobs is running, and what to do about it.

use leptos::prelude::*;
use weft_model::{
    records::WorkflowState,
    slurm::{AllocationKind, DispatcherState},
};

use crate::{
    api::{Api, Query, Request},
    controls::for_operators,
    open_workflow::OpenWorkflow,
    text,
    ui::{self, Button, Tone},
};

pub fn notice() -> AnyView {
    let workflow = OpenWorkflow::current();
    let may_be_submitted =
        move || workflow.summary.with(|it| it.may_have_allocations() && it.finished_at.is_none());
    // The dispatcher may be waiting for Slurm, which must not hold up the page.
    let dispatcher =
        Query::<DispatcherState>::deferred(move || may_be_submitted().then(|| workflow.get("/dispatcher")));
    ui::region(move || {
        let trouble = dispatcher.get().and_then(|state| dispatcher_trouble(&state));
        ui::optional(trouble.or_else(|| in_queue(workflow)).or_else(|| unserved(workflow)))
    })
}

fn dispatcher_trouble(state: &DispatcherState) -> Option<AnyView> {
    let (api, request) =
        (Api::current(), Request::post(format!("/workflows/{}/dispatcher/resume", state.workflow_id)));
    let resume = move || {
        let resuming = api.send(request.clone());
        ui::act(async move { resuming.await.map(|_| "Asking again.".to_owned()) });
    };
    let again = (state.is_paused || state.retry_at.is_some())
        .then(|| for_operators(Button::new("Try again now").on_click(resume)));
    Some(ui::notice(Tone::Warn, state.problem.as_deref()?, again))
}

fn in_queue(workflow: OpenWorkflow) -> Option<AnyView> {
    let queued = workflow.queued.get()?;
    let first = queued.items.first()?;
    let backend = first.scheduler_name.as_ref().filter(|_| first.scheduler_type == AllocationKind::Backend);
    let reason = first.pending_reason.as_ref().map(|reason| format!(" Its reason: `{reason}`."));
    let message = format!(
        "{} has {} in its queue.{}",
        backend.map_or("Slurm".to_owned(), |name| format!("The back end {name}")),
        text::count(queued.total_count, "allocation"),
        reason.unwrap_or_default()
    );
    Some(ui::notice(Tone::Busy, &message, None))
}

fn unserved(workflow: OpenWorkflow) -> Option<AnyView> {
    let summary = workflow.summary.read();
    let is_known = !summary.may_have_allocations() || workflow.queued.get().is_some();
    let message = match summary.state {
        _ if summary.is_archived || !workflow.may_operate() => return None,
        WorkflowState::Uninitialized if !workflow.access.may_use_server => format!(
            "Start it under your own account: with `weft run {0}` on your machine, or `weft submit {0}` on a login node.",
            summary.id
        ),
        WorkflowState::Waiting if summary.active_workers == 0 && is_known => {
            let cure = if workflow.access.may_use_server { "Run or submit it, or start" } else { "Start" };
            format!("No worker serves this workflow. {cure} one with `weft worker {}`.", summary.id)
        }
        _ => return None,
    };
    Some(ui::notice(Tone::Idle, &message, None))
}
