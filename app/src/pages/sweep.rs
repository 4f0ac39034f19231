//! A sweep's jobs as a heat map over two of its parameters.

use leptos::prelude::*;
use weft_charts::{
    Chart,
    heat_map::{self, Shading},
};
use weft_model::views::{Group, GroupGraph, HeatMap, HeatMapQuery};

use crate::{address::Address, api::Query, open_workflow::OpenWorkflow, pin::Figure, plot::plot_of, ui};

/// Offers the choice between the table and the map, if there is a sweep to map.
pub(super) fn view_switch(groups: Memo<Option<GroupGraph>>) -> AnyView {
    let has_sweep = groups.read().iter().flat_map(|graph| &graph.groups).any(is_sweep);
    ui::optional(has_sweep.then(|| ui::segments("view", &[("", "Table"), ("map", "Heat map")])))
}

fn is_sweep(group: &Group) -> bool {
    group.parameter_names.len() >= 2
}

pub(super) fn view(
    workflow: OpenWorkflow,
    address: Address,
    groups: Memo<Option<GroupGraph>>,
) -> Vec<AnyView> {
    let sweeps = move || {
        groups
            .read()
            .iter()
            .flat_map(|graph| &graph.groups)
            .filter(|group| is_sweep(group))
            .cloned()
            .collect::<Vec<_>>()
    };
    // The chosen sweep, with the chosen axes if they are two of its parameters.
    let chosen = move || {
        let sweeps = sweeps();
        let group =
            sweeps.iter().find(|group| Some(group.id) == address.parsed("group")).or(sweeps.first())?.clone();
        let axis = |name: &str, taken: Option<&String>| {
            let mut free = group.parameter_names.iter().filter(|parameter| Some(*parameter) != taken);
            free.clone()
                .find(|parameter| address.get(name).as_ref() == Some(parameter))
                .or(free.next())
                .cloned()
        };
        let x = axis("x", None);
        let axes = HeatMapQuery { y: axis("y", x.as_ref()), x };
        Some((group, axes))
    };
    let map = Query::<HeatMap>::deferred(move || {
        chosen().map(|(group, axes)| workflow.get(&format!("/groups/{}/heat_map", group.id)).query(&axes))
    });
    let tools = ui::region(move || {
        let Some((group, axes)) = chosen() else {
            return ui::local_link(
                address.with(&[("view", "")]),
                false,
                ui::span("muted", "No group sweeps two parameters. Show the table."),
            );
        };
        let choices = |word: &str, taken: Option<&String>| {
            group
                .parameter_names
                .iter()
                .filter(|name| Some(*name) != taken)
                .map(|name| (name.clone(), format!("{word}: {name}")))
                .collect()
        };
        ui::all([
            ui::select(
                "group",
                "Group",
                sweeps().into_iter().map(|group| (group.id.to_string(), group.name)).collect(),
            ),
            ui::select("x", "Columns", choices("Columns", None)),
            ui::select("y", "Rows", choices("Rows", axes.x.as_ref())),
            ui::segments("shade", &[("", "Status"), ("time", "Time"), ("memory", "Memory")]),
            ui::block("end", [view_switch(groups)]),
        ])
    });
    let options = move || {
        let Some((group, HeatMapQuery { x, y })) = chosen() else { return Vec::new() };
        let choices = [("x", x), ("y", y), ("shade", address.get("shade"))];
        let choices = choices.map(|(name, value)| (name, value.unwrap_or_default()));
        [("group", group.id.to_string()), ("of", group.name)].into_iter().chain(choices).collect()
    };
    let plot = plot_of(Figure::HeatMap, "map_zoom", options, move || {
        Some(chart(&*map.get()?, address.get("shade").as_deref()))
    });
    let trouble =
        ui::region(move || ui::optional(map.state().and_then(Result::err).map(|error| ui::failure(&error))));
    vec![ui::block("panel-head", [tools]), trouble, plot]
}

/// `shade` is as the address spells it.
pub fn chart(map: &HeatMap, shade: Option<&str>) -> Chart {
    let shading = match shade {
        Some("time") => Shading::Time,
        Some("memory") => Shading::Memory,
        _ => Shading::Status,
    };
    heat_map::chart(map, shading)
}
