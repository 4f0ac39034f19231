//! What each kind of panel shows.

use leptos::prelude::*;
use weft_model::{
    access::{Panel, PanelKind},
    records::{InWorkflow, Page, Paging},
    slurm::SlurmStats,
};

use super::plots;
use crate::{
    api::{Query, Request},
    graph::{self, Scene},
    open_workflow::OpenWorkflow,
    pages::{failures, slurm, workflow},
    text,
    ui::{self, Icon},
};

const SHOWN_STEPS: i64 = 8;
const SHOWN_CAUSES: usize = 3;

/// The page that a panel was pinned from.
pub fn source(workflow: OpenWorkflow, panel: &Panel) -> String {
    match panel.kind {
        PanelKind::Progress | PanelKind::Graph => workflow.href("", &[]),
        PanelKind::Failures => workflow.href("/failures", &[]),
        PanelKind::Sacct => workflow.href("/slurm", &[]),
        PanelKind::Plot => plots::source(workflow, panel),
    }
}

pub fn body(workflow: OpenWorkflow, panel: &Panel) -> AnyView {
    match panel.kind {
        PanelKind::Progress => ui::region(move || progress(workflow)),
        PanelKind::Graph => {
            let groups = workflow.groups();
            let scene = Memo::new(move |_| groups.read().as_ref().map(Scene::of_groups));
            ui::block("graph-frame", [graph::canvas(scene, Callback::new(|_| ()))])
        }
        PanelKind::Failures => failures::causes(workflow, SHOWN_CAUSES),
        PanelKind::Sacct => latest_steps(workflow),
        PanelKind::Plot => plots::body(workflow, panel),
    }
}

fn progress(workflow: OpenWorkflow) -> AnyView {
    let summary = workflow.summary.read();
    let (ended, total) = (summary.counts.count_where(|status| status.is_finished()), summary.counts.total());
    // Rounded down, so that 100% means the end.
    let share = ui::span("headline", &format!("{}%", 100 * ended / total.max(1)));
    let count =
        ui::span("muted start", &format!("{} of {} ended", text::number(ended), text::count(total, "job")));
    let legend =
        ui::legend(&summary.counts, &|status| workflow.href("/jobs", &[("status", status.as_str())]));
    ui::block(
        "stack padded progress",
        [
            ui::row([share, count, ui::workflow_state(summary.state)]),
            ui::status_bar(&summary.counts),
            legend,
            ui::block("meta", workflow::details(&summary, workflow::elapsed(&summary))),
        ],
    )
}

fn latest_steps(workflow: OpenWorkflow) -> AnyView {
    let steps = Query::<Page<SlurmStats>>::calm(move || {
        let latest = Paging { reverse_sort: Some(true), ..Paging::first(SHOWN_STEPS) };
        Some(Request::get("/slurm_stats").query(&InWorkflow { workflow_id: workflow.id }).query(&latest))
    });
    steps.show(|page| match page.total_count {
        0 => ui::empty(Icon::List, "No figures yet", "A step shows here once sacct reports it.", None),
        _ => slurm::step_columns(ui::Table::new("Steps", &page.items), &slurm::step_link).view(),
    })
}
