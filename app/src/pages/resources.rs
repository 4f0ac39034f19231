//! What a workflow's jobs and workers used, beside what they asked for.

use std::ops::Range;

use leptos::prelude::*;
use weft_charts::{Chart, series, timeline, usage};
use weft_model::{
    Millis,
    resources::DEFAULT_REQUIREMENTS,
    views::{GroupUsage, Series, Timeline},
};

use crate::{
    address::Address,
    api::Query,
    controls::{for_operators, requirements},
    open_workflow::OpenWorkflow,
    pin::Figure,
    plot::{plot, time_window, when_drawable},
    text,
    ui::{self, Column, Icon, Listing, Table},
};

pub const SAMPLING_ADVICE: &str =
    "A job is sampled while it runs, unless it is very short or its spec turns `resource_monitor` off.";

pub fn page() -> AnyView {
    let (workflow, address) = (OpenWorkflow::current(), Address::current());
    let origin = workflow.origin();
    let windowed =
        move |route: &str| Some(workflow.get(route).query(&time_window(address, "zoom", origin.get())));
    let jobs = Query::<Vec<Series>>::deferred(move || windowed("/job_series"));
    let nodes = Query::<Vec<Series>>::deferred(move || windowed("/node_series"));
    let lanes = Query::<Timeline>::deferred(move || windowed("/timeline"));

    let has_lanes =
        move || Some(lanes.state()?.map(|timeline| !timeline.lanes.is_empty() || address.has("zoom")));
    let chart =
        move || plot(Figure::Timeline, "zoom", move || Some(timeline::chart(&*lanes.get()?, origin.get())));
    let timeline = when_drawable(
        has_lanes,
        "No worker yet",
        "Run or submit the workflow to see what runs where.",
        chart,
    );
    // The charts lie above each other, so they share the timeline's extent.
    let span = Memo::new(move |_| {
        let end = lanes.get().map(|timeline| (timeline.to - origin.get()) as f64);
        (origin.get(), end.map(|end| 0.0..end))
    });
    let hint = ui::span("muted wide-only", "Drag across a chart to zoom");

    let node_advice =
        "In the spec, enable `resource_monitor.compute_node` with the granularity `time_series`.";
    ui::stack([
        requests(workflow),
        ui::panel("Timeline", vec![hint], timeline),
        ui::panel(
            "Jobs that held the most memory",
            Vec::new(),
            over_time([Figure::JobsCpu, Figure::JobsMemory], jobs, span, SAMPLING_ADVICE),
        ),
        ui::panel(
            "Nodes",
            Vec::new(),
            over_time([Figure::NodesCpu, Figure::NodesMemory], nodes, span, node_advice),
        ),
    ])
}

fn over_time(
    [cpu, memory]: [Figure; 2],
    samples: Query<Vec<Series>>,
    span: Memo<(Millis, Option<Range<f64>>)>,
    advice: &'static str,
) -> AnyView {
    let has_points = move || Some(samples.state()?.map(|all| series::has_points(&all)));
    let chart = move |figure, draw: fn(&[Series], Millis) -> Chart| {
        plot(figure, "zoom", move || {
            let (origin, range) = span.get();
            let mut chart = draw(&samples.get()?, origin);
            chart.x.range = range;
            Some(chart)
        })
    };
    when_drawable(has_points, "No samples", advice, move || {
        ui::block("halves", [chart(cpu, series::cpu), chart(memory, series::memory)])
    })
}

fn requests(workflow: OpenWorkflow) -> AnyView {
    let usage = Query::<Vec<GroupUsage>>::calm(move || Some(workflow.get("/usage")));
    let has_requests = move || usage::has_requests(&usage.get()?).then(String::new);
    let chart = ui::keyed(has_requests, move |_| {
        plot(Figure::Usage, "usage_zoom", move || Some(usage::chart(&usage.get()?)))
    });
    let rule = ui::span(
        "muted wide-only",
        "A request is lowered once each group that shares it has completed a job",
    );
    ui::panel("Used against requested", vec![rule], ui::all([chart, usage.show(|usage| usage_table(usage))]))
}

fn usage_table(usage: &[GroupUsage]) -> AnyView {
    const LISTING: Listing = Listing { size: 20, ..Listing::sorted_by("id") };
    if usage.is_empty() {
        return ui::empty(
            Icon::Chart,
            "No job has ended yet",
            "Once some have, weft suggests requests that fit them.",
            None,
        );
    }
    Table::paged("Used against requested", &LISTING.slice(usage), LISTING)
        .column(Column::new("Group"), &|group| ui::span("strong", &group.group))
        .text(Column::number("Peak memory"), &|group| {
            text::bytes(group.memory_bytes.map(|spread| spread.max as u64))
        })
        .text(Column::number("Most CPU").minor(), &|group| {
            text::percent(group.cpu_percent.map(|spread| spread.max))
        })
        .text(Column::number("Longest").minor(), &|group| text::duration(group.exec_ms.max as i64))
        .column(Column::new("Requested"), &|group| {
            let set = &group.requested;
            let figures = requirements::in_words(set.num_cpus, set.memory_bytes, set.runtime_seconds);
            match set.name.as_str() {
                DEFAULT_REQUIREMENTS => ui::span("muted", "Nothing"),
                name => ui::block("two-lines", [ui::span("", &figures), ui::span("", name)]),
            }
        })
        .text(Column::new("Suggested"), &|group| {
            text::or_dash(
                group
                    .suggestion
                    .as_ref()
                    .map(|it| requirements::in_words(it.num_cpus, it.memory_bytes, it.runtime_seconds)),
            )
        })
        .column(Column::actions(), &|group| {
            ui::optional(
                group.suggestion.as_ref().map(|suggestion| {
                    for_operators(requirements::apply_button(&group.requested, suggestion))
                }),
            )
        })
        .view()
}
