//! A workflow as it stands, made of the pages' own parts but with no script, link or control.

mod drawing;
mod layers;

use leptos::prelude::*;
use weft_charts::{Chart, Color, series, steps, timeline, usage};
use weft_model::{
    JobStatus,
    records::rfc3339,
    views::{FailureCause, Group, Report, Series},
};

use crate::{
    graph::Scene,
    log,
    pages::{failures, slurm, workflow},
    pin::Figure,
    text,
    ui::{self, Column, Table},
};

/// In pixels, of a chart that has a row to itself and of one that shares it.
const WHOLE: u32 = 1340;
const HALF: u32 = 650;

/// The content of the document's body.
pub fn body(report: &Report) -> String {
    let owner = Owner::new_root(None);
    let html = owner.with(|| page(report).to_html());
    owner.cleanup();
    owner.unset();
    // Leptos's marks for hydration. A `<` in text is escaped.
    html.replace("<!>", "")
}

fn page(report: &Report) -> AnyView {
    let graph = ui::block("graph-frame", [drawing::svg(&Scene::of_groups(&report.graph))]);
    let origin = format!("A snapshot that weft took at {} UTC.", moment(report.made_at));
    let parts = [
        head(report),
        failure_panel(report),
        ui::panel("Graph", Vec::new(), graph),
        ui::panel("Groups", Vec::new(), group_table(&report.graph.groups)),
        ui::all(plots(report)),
        step_panel(report),
        ui::paragraph(&origin),
    ];
    view! { <main class="report">{ui::stack(parts)}</main> }.into_any()
}

fn moment(moment: i64) -> String {
    rfc3339(moment).chars().take(19).collect::<String>().replace('T', " ")
}

fn head(report: &Report) -> AnyView {
    let summary = &report.summary;
    let mut details = workflow::details(summary, summary.elapsed_ms.map(text::duration));
    details.extend(
        summary.started_at.map(|start| ui::detail(ui::Icon::Play, &format!("{} UTC", moment(start)))),
    );
    let legend = ui::present(&summary.counts)
        .map(|(status, count)| ui::with_status(status, &ui::counted(status, count)));
    ui::all([
        ui::page_head([ui::h1(&summary.name), ui::workflow_state(summary.state)], details, Vec::new()),
        ui::optional(summary.description.as_deref().map(ui::paragraph)),
        ui::block("stack tight", [ui::status_bar(&summary.counts), ui::block("legend", legend)]),
    ])
}

fn failure_panel(report: &Report) -> AnyView {
    let cause = |cause: &FailureCause| {
        let examples = ui::block("meta", cause.examples.iter().map(|job| ui::span("", &job.name)));
        let tail = cause.log_tail.as_deref().filter(|tail| !tail.trim().is_empty()).map(log::excerpt);
        ui::block(
            "cause",
            [ui::block("stack tight", [failures::account(cause), examples]), ui::optional(tail)],
        )
    };
    let all = &report.failures;
    let body = ui::all(all.causes.iter().map(cause).chain(failures::others(all.other_jobs)));
    let title = format!("{} failed", text::count(all.total_jobs, "job"));
    ui::optional((all.total_jobs > 0).then(|| ui::panel(&title, Vec::new(), body)))
}

fn group_table(groups: &[Group]) -> AnyView {
    let count = |status: JobStatus| {
        move |group: &Group| {
            text::or_dash(Some(group.counts[status]).filter(|count| *count > 0).map(text::number))
        }
    };
    Table::new("Groups", groups)
        .column(Column::new("Group"), &|group| {
            ui::with_status(ui::leading_status(&group.counts), &group.name)
        })
        .column(Column::new("Progress").class("roomy"), &|group| ui::status_bar(&group.counts))
        .text(Column::number("Jobs"), &|group| text::number(group.counts.total()))
        .text(Column::number("Completed").minor(), &count(JobStatus::Completed))
        .text(Column::number("Failed").minor(), &count(JobStatus::Failed))
        .text(Column::number("Mean time").minor(), &|group| {
            text::or_dash(group.mean_exec_ms.map(text::duration))
        })
        .view()
}

fn figure(figure: Figure, chart: &Chart, width: u32) -> AnyView {
    let svg = Color::themed(&chart.draw(width).svg);
    view! { <div class="chart"><div class="plot" role="img" aria-label=figure.name() inner_html=svg></div></div> }.into_any()
}

/// Those that have something to show.
fn plots(report: &Report) -> Vec<AnyView> {
    let origin = report.summary.started_at.unwrap_or(report.summary.created_at);
    let whole = |name: Figure, chart: Chart| ui::panel(name.name(), Vec::new(), figure(name, &chart, WHOLE));
    let pair = |title: &str, charts: [(Figure, Chart); 2]| {
        ui::panel(
            title,
            Vec::new(),
            ui::block("halves", charts.iter().map(|(name, chart)| figure(*name, chart, HALF))),
        )
    };
    let over_time = |title: &str, all: &[Series], [cpu, memory]: [Figure; 2]| {
        series::has_points(all)
            .then(|| pair(title, [(cpu, series::cpu(all, origin)), (memory, series::memory(all, origin))]))
    };
    let stats = &report.steps.items;
    let scatters =
        || [(Figure::StepsMemory, steps::memory(stats)), (Figure::StepsEfficiency, steps::efficiency(stats))];
    let panels = [
        usage::has_requests(&report.usage).then(|| whole(Figure::Usage, usage::chart(&report.usage))),
        (!report.timeline.lanes.is_empty())
            .then(|| whole(Figure::Timeline, timeline::chart(&report.timeline, origin))),
        over_time(
            "Jobs that held the most memory",
            &report.job_series,
            [Figure::JobsCpu, Figure::JobsMemory],
        ),
        over_time("Nodes", &report.node_series, [Figure::NodesCpu, Figure::NodesMemory]),
        (!stats.is_empty()).then(|| pair("Steps at a glance", scatters())),
    ];
    panels.into_iter().flatten().collect()
}

fn step_panel(report: &Report) -> AnyView {
    let steps = &report.steps;
    let scope = format!("The latest {} of {}", text::number(steps.count), text::number(steps.total_count));
    let table = slurm::step_columns(Table::new("Steps", &steps.items), &|_, name| name).view();
    let scope = vec![ui::optional(steps.has_more.then(|| ui::span("muted", &scope)))];
    ui::optional((steps.total_count > 0).then(|| ui::panel("Steps", scope, table)))
}
