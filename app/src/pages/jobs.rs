//! A workflow's jobs, as a table to filter and to act on.

use leptos::prelude::*;
use weft_model::{
    JobId, JobStatus,
    control::JobVerb,
    records::{JobFilter, Page, Paging},
    views::{GroupGraph, JobRow},
};

use super::sweep;
use crate::{
    address::{Address, TICKED},
    api::{Api, Query, Request},
    clock::Clock,
    controls::{
        for_operators,
        jobs::{Choice, Jobs},
    },
    open_workflow::OpenWorkflow,
    text,
    ui::{self, Button, Column, Icon, Listing, Table, Ticked},
};

const LISTING: Listing = Listing::sorted_by("id");
const MOST_PARAMETER_COLUMNS: usize = 8;

type IsSet = fn(&JobFilter) -> bool;

/// The filters that other pages link to, by their names in the address.
const CHIPS: [(&str, &str, IsSet); 6] = [
    ("code", "Exit code", |filter| filter.return_code.is_some()),
    ("reason", "Ended by", |filter| filter.reason.is_some()),
    ("error", "Last line", |filter| filter.error_line.is_some()),
    ("worker", "On worker", |filter| filter.active_compute_node_id.is_some()),
    ("after", "Waiting for job", |filter| filter.upstream_job_id.is_some()),
    ("before", "Needed by job", |filter| filter.downstream_job_id.is_some()),
];

fn filter(workflow: OpenWorkflow, address: Address) -> JobFilter {
    JobFilter {
        name: address.get("name"),
        status: address.get("status"),
        group_id: address.parsed("group"),
        return_code: address.parsed("code"),
        reason: address.get("reason").and_then(|reason| serde_json::from_value(reason.into()).ok()),
        error_line: address.get("error").map(|line| {
            line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(&line).to_owned()
        }),
        active_compute_node_id: address.parsed("worker"),
        upstream_job_id: address.parsed("after"),
        downstream_job_id: address.parsed("before"),
        ..JobFilter::all(workflow.id)
    }
}

/// The table of the jobs of a cause of failure.
pub fn href_of(workflow: OpenWorkflow, filter: &JobFilter) -> String {
    let query = [
        ("status", filter.status.clone()),
        ("code", filter.return_code.map(|code| code.to_string())),
        (
            "reason",
            serde_json::to_value(filter.reason).ok().and_then(|reason| reason.as_str().map(str::to_owned)),
        ),
        // In quotes, because an empty line is a filter too.
        ("error", filter.error_line.as_ref().map(|line| format!("\"{line}\""))),
    ];
    workflow
        .href("/jobs", &query.each_ref().map(|(name, value)| (*name, value.as_deref().unwrap_or_default())))
}

pub fn page() -> AnyView {
    let (workflow, address) = (OpenWorkflow::current(), Address::current());
    let groups = workflow.group_outlines();
    let shows_map = move || address.get("view").as_deref() == Some("map");
    ui::keyed(
        move || Some(shows_map().to_string()),
        move |_| {
            let content = if shows_map() {
                sweep::view(workflow, address, groups)
            } else {
                table_view(workflow, address, groups)
            };
            ui::headless_panel("Jobs", content)
        },
    )
}

fn table_view(workflow: OpenWorkflow, address: Address, groups: Memo<Option<GroupGraph>>) -> Vec<AnyView> {
    let rows = move |route: &str, paging: &Paging| {
        Request::get(format!("/job_rows{route}")).query(&filter(workflow, address)).query(paging)
    };
    let request = move || Some(rows("", &LISTING.paging(address)));
    // Sorting and searching read every job, which the server then does while the browser loads the WASM.
    let reads_all = untrack(|| address.get("sort").or(address.get("name")).is_some());
    let page: Query<Page<JobRow>> = if reads_all { Query::followed(request) } else { Query::live(request) };
    let filters = ui::region(move || {
        let mut statuses = vec![(String::new(), "Any status".to_owned())];
        statuses.extend(ui::STATUS_ORDER.map(|status| (status.to_string(), text::heading(status.as_str()))));
        statuses.extend(
            address
                .get("status")
                .filter(|names| names.contains(','))
                .map(|names| (names, "Several statuses".to_owned())),
        );
        let mut names = vec![(String::new(), "Any group".to_owned())];
        names.extend(
            groups
                .read()
                .iter()
                .flat_map(|graph| &graph.groups)
                .map(|group| (group.id.to_string(), group.name.clone())),
        );
        let applied = filter(workflow, address);
        let chips = CHIPS.iter().filter_map(|(name, label, is_set)| match is_set(&applied) {
            true => ui::filter_chip(name, label),
            false => ui::filter_chip(name, &format!("Not understood, so not applied. {label}")),
        });
        let csv = Api::current()
            .url(&rows("/csv", &Paging { offset: None, limit: None, ..LISTING.paging(address) }));
        let end = ui::block(
            "row end",
            [sweep::view_switch(groups), Button::new("CSV").icon(Icon::Download).download(csv)],
        );
        ui::all([
            ui::select("status", "Status", statuses),
            ui::select("group", "Group", names),
            ui::all(chips),
            end,
        ])
    });
    let selection =
        ui::region(move || ui::optional(page.get().and_then(|page| selection(workflow, address, &page))));
    vec![
        ui::block("panel-head", [ui::search_box("name", "Search jobs"), filters]),
        page.show(move |page| table(workflow, page)),
        selection,
    ]
}

fn selection(workflow: OpenWorkflow, address: Address, page: &Page<JobRow>) -> Option<AnyView> {
    let (count, choice) = match Ticked::of(address)? {
        Ticked::All => (page.total_count, Choice::Matching(Box::new(filter(workflow, address)))),
        Ticked::These(ids) => (ids.len() as u64, Choice::Listed(ids.into_iter().map(JobId).collect())),
    };
    let widen = (count < page.total_count).then(|| {
        let label = format!("Select all {}", text::number(page.total_count));
        Button::new(&label).quiet().on_click(move || address.amend(address.with(&[(TICKED, "all")])))
    });
    let jobs = Jobs { workflow_id: workflow.id, choice, description: text::count(count, "job") };
    let buttons = [JobVerb::Retry, JobVerb::Cancel, JobVerb::Disable].map(|verb| jobs.button(verb));
    (count > 0).then(|| ui::selection_bar(count, vec![ui::optional(widen), for_operators(ui::all(buttons))]))
}

fn table(workflow: OpenWorkflow, page: &Page<JobRow>) -> AnyView {
    if page.total_count == 0 {
        let clear = Button::new("Clear the filters").link(workflow.href("/jobs", &[]));
        return ui::empty(
            Icon::Search,
            "No job matches",
            "Try another status, group or part of a name.",
            Some(clear),
        );
    }
    let (api, clock) = (Api::current(), Clock::current());
    let mut table = Table::paged("Jobs", page, LISTING)
        .ticks(workflow.may_operate(), &|job| (job.id.0, &job.name))
        .column(Column::new("Name").sorted_by("name"), &|job| {
            ui::link(api.job_href(workflow.id, job.id), ui::span("strong", &job.name))
        })
        .column(Column::new("Status").sorted_by("status"), &|job| ui::job_status(job.status));
    for name in parameter_names(&page.items) {
        let column = Column::new(name).sorted_by(&format!("parameters.{name}")).minor();
        table = table
            .column(column, &|job| ui::code(&job.parameters.get(name).map(text::value).unwrap_or_default()));
    }
    let time = |job: &JobRow| match job.status {
        JobStatus::Running => job.started_at.map(|start| clock.since(start)),
        _ => job.exec_ms.map(text::duration),
    };
    table
        .text(Column::number("Time").sorted_by("exec_time_minutes"), &|job| text::or_dash(time(job)))
        .text(Column::number("Peak memory").sorted_by("peak_memory_bytes").minor(), &|job| {
            text::bytes(job.usage.peak_memory_bytes)
        })
        .text(Column::number("Peak CPU").sorted_by("peak_cpu_percent").minor(), &|job| {
            text::percent(job.usage.peak_cpu_percent)
        })
        .text(Column::number("Exit code").sorted_by("return_code").minor(), &|job| {
            text::or_dash(job.return_code)
        })
        .text(Column::number("Attempt").sorted_by("attempt_id").minor(), &|job| job.attempt_id.to_string())
        .view()
}

fn parameter_names(jobs: &[JobRow]) -> Vec<&String> {
    let mut names = Vec::new();
    for name in jobs.iter().flat_map(|job| job.parameters.keys()) {
        if names.len() < MOST_PARAMETER_COLUMNS && !names.contains(&name) {
            names.push(name);
        }
    }
    names
}
