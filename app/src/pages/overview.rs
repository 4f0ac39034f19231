//! A workflow at a glance: its failures first, then its graph and its groups.

use leptos::prelude::*;
use weft_model::{
    JobStatus,
    views::{Group, GroupGraph},
};

use super::failures;
use crate::{
    address::Address,
    api::Api,
    graph,
    open_workflow::OpenWorkflow,
    text,
    ui::{self, Column, Listing, Table},
};

const LISTING: Listing = Listing { size: 20, ..Listing::sorted_by("id") };

pub fn page() -> AnyView {
    let workflow = OpenWorkflow::current();
    let groups = workflow.groups();
    let description =
        ui::region(move || ui::optional(workflow.summary.read().description.as_deref().map(ui::paragraph)));
    let table =
        ui::region(move || groups.read().as_ref().map_or_else(ui::loading, |graph| table(workflow, graph)));
    ui::stack([
        description,
        failures::commonest(),
        graph::panel(groups),
        ui::panel("Groups", Vec::new(), table),
    ])
}

fn table(workflow: OpenWorkflow, graph: &GroupGraph) -> AnyView {
    let (api, address) = (Api::current(), Address::current());
    let count = |group: &Group, status: JobStatus| match group.counts[status] {
        0 => ui::span("muted", "–"),
        count => {
            let href =
                workflow.href("/jobs", &[("group", &group.id.to_string()), ("status", status.as_str())]);
            ui::link(href, text::number(count).into_any())
        }
    };
    Table::paged("Groups", &LISTING.slice(&graph.groups), LISTING)
        .column(Column::new("Group"), &|group| {
            let href = match group.counts.total() {
                1 => api.job_href(workflow.id, group.first_job_id),
                _ => workflow.href("/jobs", &[("group", &group.id.to_string())]),
            };
            ui::link(href, ui::with_status(ui::leading_status(&group.counts), &group.name))
        })
        .column(Column::new("Progress").class("roomy"), &|group| ui::status_bar(&group.counts))
        .text(Column::number("Jobs"), &|group| text::number(group.counts.total()))
        .column(Column::number("Completed").minor(), &|group| count(group, JobStatus::Completed))
        .column(Column::number("Running").minor(), &|group| count(group, JobStatus::Running))
        .column(Column::number("Failed").minor(), &|group| count(group, JobStatus::Failed))
        .text(Column::number("Mean time").minor(), &|group| {
            text::or_dash(group.mean_exec_ms.map(text::duration))
        })
        .column(Column::actions(), &|group| {
            let pick = address.with(&[
                ("pick", &format!("g{}", group.id)),
                ("open", ""),
                ("around", ""),
                ("find", ""),
                ("critical", ""),
            ]);
            ui::Button::new(&format!("Show {} in the graph", group.name))
                .icon_only(ui::Icon::Graph)
                .quiet()
                .link(pick)
        })
        .view()
}
