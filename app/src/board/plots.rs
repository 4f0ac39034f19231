//! How a board draws each chart from a panel's options.

use leptos::prelude::*;
use weft_charts::{Chart, series, steps, timeline, usage};
use weft_model::{
    GroupId, JobId,
    access::Panel,
    records::{InWorkflow, Page, Paging},
    slurm::SlurmStats,
    views::{GroupUsage, HeatMap, HeatMapQuery, Series, Timeline},
};

use crate::{
    address::Address,
    api::{Query, Request},
    open_workflow::OpenWorkflow,
    pages::{slurm::PLOTTED_STEPS, sweep},
    pin::{Figure, identity},
    plot::{plot, time_window, when_drawable},
    ui::{self, Icon},
};

fn option<T: std::str::FromStr>(panel: &Panel, name: &str) -> Option<T> {
    panel.options.get(name)?.parse().ok()
}

pub fn source(workflow: OpenWorkflow, panel: &Panel) -> String {
    match (Figure::of(panel), option::<JobId>(panel, "job")) {
        (_, Some(job)) => workflow.href(&format!("/jobs/{job}"), &[]),
        (Some(Figure::HeatMap), _) => {
            let choices = ["group", "x", "y", "shade"]
                .map(|name| (name, panel.options.get(name).map_or("", String::as_str)));
            workflow.href("/jobs", &[&[("view", "map")], &choices[..]].concat())
        }
        (Some(Figure::StepsMemory | Figure::StepsEfficiency), _) => workflow.href("/slurm", &[]),
        _ => workflow.href("/resources", &[]),
    }
}

pub fn body(workflow: OpenWorkflow, panel: &Panel) -> AnyView {
    let unknown =
        || ui::empty(Icon::Chart, "No such plot", "Unpin it, and pin it again from its page.", None);
    let Some(figure) = Figure::of(panel) else { return unknown() };
    // Each panel zooms by itself.
    let hash =
        identity(panel).bytes().fold(0u32, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
    let (zoom, address, origin) =
        (StoredValue::new(format!("zoom_{hash:x}")), Address::current(), workflow.origin());
    let windowed =
        move |route: &str| workflow.get(route).query(&time_window(address, &zoom.read_value(), origin.get()));
    let is_zoomed = move || address.has(&zoom.read_value());
    let over_time = match figure {
        Figure::JobsCpu | Figure::NodesCpu | Figure::JobCpu => series::cpu,
        _ => series::memory,
    };
    let canvas = Canvas { figure, zoom };
    match figure {
        Figure::Timeline => canvas.draw(
            move || windowed("/timeline"),
            move |lanes: &Timeline| !lanes.lanes.is_empty() || is_zoomed(),
            move |lanes| timeline::chart(lanes, origin.get()),
        ),
        Figure::Usage => canvas.draw(
            move || workflow.get("/usage"),
            |groups: &Vec<GroupUsage>| usage::has_requests(groups),
            |groups| usage::chart(groups),
        ),
        Figure::JobsCpu | Figure::JobsMemory | Figure::NodesCpu | Figure::NodesMemory => {
            let of_jobs = matches!(figure, Figure::JobsCpu | Figure::JobsMemory);
            canvas.draw(
                move || windowed(if of_jobs { "/job_series" } else { "/node_series" }),
                move |all: &Vec<Series>| series::has_points(all) || is_zoomed(),
                move |all| over_time(all, origin.get()),
            )
        }
        Figure::StepsMemory | Figure::StepsEfficiency => {
            let latest = Paging { reverse_sort: Some(true), ..Paging::first(PLOTTED_STEPS) };
            let scatter = if figure == Figure::StepsMemory { steps::memory } else { steps::efficiency };
            canvas.draw(
                move || {
                    Request::get("/slurm_stats")
                        .query(&InWorkflow { workflow_id: workflow.id })
                        .query(&latest)
                },
                |page: &Page<SlurmStats>| page.total_count > 0,
                move |page| scatter(&page.items),
            )
        }
        Figure::JobCpu | Figure::JobMemory => {
            let Some(job) = option::<JobId>(panel, "job") else { return unknown() };
            canvas.draw(
                move || Request::get(format!("/jobs/{job}/series")),
                |series: &Series| !series.points.is_empty(),
                move |series| {
                    over_time(std::slice::from_ref(series), series.points.first().map_or(0, |point| point.at))
                },
            )
        }
        Figure::HeatMap => {
            let Some(group) = option::<GroupId>(panel, "group") else { return unknown() };
            let axes = HeatMapQuery { x: option(panel, "x"), y: option(panel, "y") };
            let shade = panel.options.get("shade").cloned();
            canvas.draw(
                move || workflow.get(&format!("/groups/{group}/heat_map")).query(&axes),
                |_: &HeatMap| true,
                move |map| sweep::chart(map, shade.as_deref()),
            )
        }
    }
}

struct Canvas {
    figure: Figure,
    zoom: StoredValue<String>,
}

impl Canvas {
    fn draw<T: serde::de::DeserializeOwned + Send + Sync + 'static>(
        self,
        request: impl Fn() -> Request + Send + Sync + 'static,
        has_marks: impl Fn(&T) -> bool + Send + Sync + 'static,
        chart: impl Fn(&T) -> Chart + Clone + Send + Sync + 'static,
    ) -> AnyView {
        let data = Query::<T>::deferred(move || Some(request()));
        let has_data = move || Some(data.state()?.map(|data| has_marks(&data)));
        when_drawable(
            has_data,
            "Nothing to draw yet",
            "It appears once jobs have been measured.",
            move || {
                let chart = chart.clone();
                plot(self.figure, &self.zoom.read_value(), move || Some(chart(&*data.get()?)))
            },
        )
    }
}
