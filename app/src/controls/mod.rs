//! What a user can do to workflows and jobs: the buttons, and the dialogs that ask first.

pub mod grants;
pub mod jobs;
mod recover;
mod report;
pub mod requirements;
pub mod runs;
pub mod shares;
pub mod slurm;
pub mod workflows;

use leptos::prelude::*;
use weft_model::{
    access::{PanelKind, Permission, WorkflowAccess},
    records::WorkflowState,
    views::{FailureCause, WorkflowSummary},
};

use crate::{
    api::{Api, Request},
    open_workflow::OpenWorkflow,
    pin,
    ui::{self, Button, Dialog, Icon},
    visit,
};

/// The one or two next steps that suit a workflow's state, and a menu of all else.
pub fn buttons(workflow: &WorkflowSummary, access: WorkflowAccess, is_queued: bool) -> Vec<AnyView> {
    use WorkflowState::*;
    if visit::is_guest() {
        return Vec::new();
    }
    if access.permission < Permission::Operate {
        return vec![ui::nothing(), ui::menu("More actions", Icon::More, for_viewers(workflow, access))];
    }
    let is_owner = access.permission == Permission::Own;
    let (id, state) = (workflow.id, workflow.state);
    let has_ended = matches!(state, Completed | Failed | Canceled);
    let is_idle = state == Uninitialized || (state == Waiting && workflow.active_workers == 0 && !is_queued);
    let has_failures = FailureCause::STATUSES.iter().any(|status| workflow.counts[*status] > 0);
    let may_start = access.may_use_server && !has_ended;
    let can_run = visit::server().get().is_some_and(|server| server.has_worker) && may_start;
    let can_submit = workflow.has_schedulers && may_start;

    let asking = |button: Button, dialog: fn(&WorkflowSummary) -> Dialog| {
        let workflow = workflow.clone();
        button.opens(move || dialog(&workflow))
    };
    let button = |label: &str, icon: Icon, is_primary: bool| {
        let button = Button::new(label).icon(icon);
        if is_primary { button.primary() } else { button }
    };
    let (mut shown, mut menu) = (Vec::new(), Vec::new());
    // Each control keeps its place in both lists, or an update would turn the one in focus into another.
    let mut offer = |applies: bool, is_shown: bool, button: AnyView| {
        let (here, other) =
            if is_shown && !workflow.is_archived { (&mut shown, &mut menu) } else { (&mut menu, &mut shown) };
        here.push(ui::optional(applies.then_some(button)));
        other.push(ui::nothing());
    };
    let steer = |route: &'static str, done: &'static str| {
        let api = Api::current();
        move || {
            ui::act(async move {
                api.send(Request::post(format!("/workflows/{id}/{route}"))).await.map(|_| done.to_owned())
            })
        }
    };
    offer(can_run, is_idle, asking(button("Run", Icon::Play, is_idle && !can_submit), runs::run));
    offer(
        is_idle && may_start,
        can_submit,
        asking(button("Submit", Icon::Server, can_submit), slurm::submit),
    );
    let pause_or_resume = match state {
        Paused => button("Resume", Icon::Play, true).on_click(steer("resume", "Resumed.")),
        _ => button("Pause", Icon::Pause, false)
            .on_click(steer("pause", "Paused. Running jobs go on, and no new one starts.")),
    };
    offer(matches!(state, Running | Waiting | Paused), !is_idle, pause_or_resume);
    offer(
        !has_ended && state != Uninitialized,
        true,
        asking(button("Cancel", Icon::Banned, false), workflows::cancel),
    );
    offer(
        has_failures && is_owner,
        has_ended,
        asking(button("Recover", Icon::Rescue, false), recover::dialog),
    );
    offer(state != Uninitialized, has_ended, asking(button("Rerun", Icon::Redo, false), runs::rerun));
    offer(state == Uninitialized, false, asking(button("Initialize", Icon::Ring, false), runs::initialize));
    offer(can_submit, false, asking(button("Schedule more nodes", Icon::Plus, false), slurm::schedule_nodes));
    offer(access.may_share, true, asking(button("Share", Icon::Link, false), shares::dialog));
    let has_accounts = visit::visitor().get().is_some_and(|visitor| visitor.has_accounts);
    offer(
        is_owner && has_accounts,
        false,
        asking(button("Access for groups", Icon::Users, false), grants::dialog),
    );
    offer(true, false, ui::all(for_viewers(workflow, access)));
    let requirements = Api::current().workflow_href(id, "/requirements", &[]);
    offer(true, false, button("Edit resource requirements", Icon::Edit, false).link(requirements));
    offer(state != Uninitialized, false, asking(button("Reset", Icon::Undo, false), runs::reset));
    offer(true, false, workflows::archive_button(vec![id], !workflow.is_archived));
    offer(is_owner, false, workflows::delete_button(vec![(id, workflow.name.clone())]));
    vec![ui::all(shown), ui::menu("More actions", Icon::More, menu)]
}

/// What changes nothing about the workflow.
fn for_viewers(workflow: &WorkflowSummary, access: WorkflowAccess) -> Vec<AnyView> {
    let (progress, workflow) = (pin::panel(workflow.id, PanelKind::Progress, Vec::new()), workflow.clone());
    vec![
        Button::new("Pin its progress to a board")
            .icon(Icon::Pin)
            .opens(move || pin::dialog(progress.clone())),
        Button::new("Save a report")
            .icon(Icon::Download)
            .opens(move || report::dialog(&workflow, access.includes.logs)),
    ]
}

/// Leaves a control out for those who may only look at the open workflow.
pub fn for_operators(control: AnyView) -> AnyView {
    ui::optional(OpenWorkflow::current().may_operate().then_some(control))
}

/// How many rows of a preview are shown.
const MOST_PREVIEWED: usize = 50;

/// The first of some rows, and a line that counts the rest.
fn abridged<T>(rows: &[T], total: u64, table: impl Fn(&[T]) -> AnyView) -> AnyView {
    let shown = &rows[..rows.len().min(MOST_PREVIEWED)];
    let rest = total.saturating_sub(shown.len() as u64);
    let more = (rest > 0).then(|| ui::paragraph(&format!("And {} more.", crate::text::number(rest))));
    ui::optional((!shown.is_empty()).then(|| ui::all([table(shown), ui::optional(more)])))
}
