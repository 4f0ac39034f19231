//! The list of workflows.

use leptos::prelude::*;
use weft_model::{
    JobStatus,
    records::{Page, WorkflowFilter, WorkflowState},
    views::WorkflowSummary,
};

use super::{draft::Draft, workflow::elapsed};
use crate::{
    address::Address,
    api::{Api, Live, Query, Request, Subject},
    clock::Clock,
    controls, dead_ends, text,
    ui::{self, Button, Column, Icon, Listing, Table, Ticked},
    visit,
};

const LISTING: Listing = Listing { size: 25, ..Listing::sorted_by("-id") };

pub fn workflows() -> AnyView {
    dead_ends::fresh(|| {
        let address = visit::begin_page("Workflows");
        Live::current().follow(Subject::Everything);
        let page = Query::<Page<WorkflowSummary>>::live(move || {
            Some(Request::get("/workflow_summaries").query(&filter(address)).query(&LISTING.paging(address)))
        });
        let tools =
            ui::block("panel-head", [ui::search_box("search", "Search workflows"), ui::region(filters)]);
        let selection = ui::region(move || ui::optional(page.get().and_then(|page| selection(&page.items))));
        let has_rows = Memo::new(move |_| page.get().is_some_and(|page| page.total_count > 0));
        let drop_hint =
            ui::region(move || ui::optional((has_rows.get() && !visit::is_guest()).then(drop_hint)));
        ui::stack([
            ui::h1("Workflows"),
            ui::headless_panel("Workflows", vec![tools, page.show(table), selection]),
            drop_hint,
        ])
    })
}

fn drop_hint() -> AnyView {
    let words = ui::span("wide-only", "Drop a spec anywhere to start a workflow, or");
    ui::block("drop-hint row", [words, Draft::current().file_picker("Choose a file")])
}

fn filter(address: Address) -> WorkflowFilter {
    WorkflowFilter {
        search: address.get("search"),
        user: address.get("owner"),
        project: address.get("project"),
        state: WorkflowState::ALL
            .into_iter()
            .find(|state| address.get("state").as_deref() == Some(state.as_str())),
        is_archived: Some(address.has("archived")),
        ..WorkflowFilter::default()
    }
}

fn filters() -> AnyView {
    let states = WorkflowState::ALL.map(|state| (state.as_str().to_owned(), text::heading(state.as_str())));
    ui::all([
        ui::select(
            "state",
            "State",
            [(String::new(), "Any state".to_owned())].into_iter().chain(states).collect(),
        ),
        ui::optional(ui::filter_chip("owner", "Owner")),
        ui::optional(ui::filter_chip("project", "Project")),
        ui::block("end", [ui::segments("archived", &[("", "Current"), ("1", "Archived")])]),
    ])
}

fn selection(workflows: &[WorkflowSummary]) -> Option<AnyView> {
    let address = Address::current();
    let Ticked::These(ids) = Ticked::of(address)? else { return None };
    let ticked: Vec<_> =
        workflows.iter().filter(|it| ids.contains(&it.id.0)).map(|it| (it.id, it.name.clone())).collect();
    let archive = controls::workflows::archive_button(
        ticked.iter().map(|(id, _)| *id).collect(),
        !address.has("archived"),
    );
    (!ticked.is_empty() && !visit::is_guest()).then(|| {
        ui::selection_bar(ticked.len() as u64, vec![archive, controls::workflows::delete_button(ticked)])
    })
}

fn table(page: &Page<WorkflowSummary>) -> AnyView {
    let (api, address, clock) = (Api::current(), Address::current(), Clock::current());
    if page.total_count == 0 {
        return nothing_listed(address);
    }
    let filter_link = |name: &str, value: Option<&str>| match value {
        Some(value) => {
            ui::local_link(address.refiltered(&[(name, value)]), false, value.to_owned().into_any())
        }
        None => ui::span("muted", "–"),
    };
    Table::paged("Workflows", page, LISTING)
        .ticks(!visit::is_guest(), &|workflow| (workflow.id.0, &workflow.name))
        .column(Column::new("Name").sorted_by("name"), &|workflow| {
            let name = ui::link(api.workflow_href(workflow.id, "", &[]), ui::span("strong", &workflow.name));
            let description =
                workflow.description.as_ref().map(|words| format!(" · {words}")).unwrap_or_default();
            ui::block("two-lines", [name, ui::span("", &format!("#{}{description}", workflow.id))])
        })
        .column(Column::new("State").sorted_by("state").class("terse"), &|workflow| {
            ui::workflow_state(workflow.state)
        })
        .column(Column::new("Progress").sorted_by("progress").class("roomy"), &progress)
        .column(Column::new("Owner").sorted_by("user").minor(), &|workflow| {
            filter_link("owner", Some(&workflow.user))
        })
        .column(Column::new("Project").sorted_by("project").minor(), &|workflow| {
            filter_link("project", workflow.project.as_deref())
        })
        .text(Column::number("Elapsed").sorted_by("elapsed_ms").minor(), &|workflow| {
            text::or_dash(elapsed(workflow))
        })
        .text(Column::number("Left").minor(), &|workflow| {
            text::or_dash(workflow.estimated_remaining_ms.map(|left| format!("~{}", text::seconds(left))))
        })
        .column(Column::number("Created").sorted_by("id").minor(), &|workflow| {
            ui::span("muted", &clock.ago(workflow.created_at))
        })
        .view()
}

fn progress(workflow: &WorkflowSummary) -> AnyView {
    let counts = &workflow.counts;
    let failed = Some(counts[JobStatus::Failed])
        .filter(|failed| *failed > 0)
        .map(|failed| format!(" · {} failed", text::number(failed)));
    let words = format!(
        "{} of {}{}",
        text::number(counts[JobStatus::Completed]),
        text::count(counts.total(), "job"),
        failed.unwrap_or_default()
    );
    ui::block("two-lines", [ui::status_bar(counts), ui::span("", &words)])
}

fn nothing_listed(address: Address) -> AnyView {
    let api = Api::current();
    if ["search", "state", "owner", "project"].iter().any(|name| address.has(name)) {
        let clear = Button::new("Clear the filters").link(api.href("/"));
        return ui::empty(
            Icon::Search,
            "No workflow matches",
            "Try another search, or look among the archived.",
            Some(clear),
        );
    }
    if address.has("archived") {
        return ui::empty(
            Icon::Archive,
            "Nothing is archived",
            "Archive a finished workflow to keep it out of the list.",
            None,
        );
    }
    if visit::is_guest() {
        return ui::empty(Icon::Lock, "Nothing to show", "This link opens no current workflow.", None);
    }
    let buttons = ui::row([
        Draft::current().file_picker("Choose a file"),
        Button::new("Start from an example").link(api.href("/new")),
    ]);
    let advice = "Drop a workflow spec anywhere on this page, in YAML, JSON, JSON5 or KDL. You can check it before anything runs.";
    ui::empty(Icon::Upload, "No workflows yet", advice, Some(buttons))
}
