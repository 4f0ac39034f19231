//! What all pages of one workflow share: its heading, its controls and its tabs.

use leptos::prelude::*;
use leptos_router::{
    components::Outlet,
    hooks::{use_location, use_params_map},
};
use weft_model::{WorkflowId, access::WorkflowAccess, views::WorkflowSummary};

use super::{failures, jobs, overview, records, requirements, resources, slurm, standstill};
use crate::{
    api::{Live, Subject},
    clock::Clock,
    controls, dead_ends,
    open_workflow::OpenWorkflow,
    text,
    ui::{self, Icon, Tone},
};

/// A path, a label and a page.
type Tab = (&'static str, &'static str, fn() -> AnyView);

const TABS: [Tab; 10] = [
    ("", "Overview", overview::page),
    ("/failures", "Failures", failures::page),
    ("/jobs", "Jobs", jobs::page),
    ("/resources", "Resources", resources::page),
    ("/requirements", "Requirements", requirements::page),
    ("/slurm", "Slurm", slurm::page),
    ("/workers", "Workers", records::workers),
    ("/files", "Files", records::files),
    ("/data", "User data", records::user_data),
    ("/events", "Events", records::events),
];

pub fn workflow() -> AnyView {
    let parameters = use_params_map();
    ui::keyed(
        move || parameters.read().get("workflow"),
        |id| id.parse().map_or_else(|_| dead_ends::not_found(), load),
    )
}

fn load(id: WorkflowId) -> AnyView {
    OpenWorkflow::load(id, follow, |error| match error.status {
        404 => dead_ends::dead_end(404, "No such workflow", "It may have been deleted."),
        status => dead_ends::dead_end(
            status.max(400),
            "This workflow cannot be shown",
            &text::sentence(&error.message),
        ),
    })
}

fn follow(first: WorkflowSummary, access: WorkflowAccess) -> AnyView {
    let (id, live) = (first.id, Live::current());
    let news = live.follow(Subject::Workflow(id));
    let workflow = OpenWorkflow::new(first, access, news);
    live.look_again_while(move || {
        workflow.summary.with(|it| it.finished_at.is_none() && !it.counts.is_uninitialized())
    });
    let is_deleted = move || news.read().as_ref().is_some_and(|news| news.deleted.contains(&id));
    ui::keyed(
        move || Some(is_deleted().to_string()),
        move |_| {
            if is_deleted() {
                return dead_ends::dead_end(
                    404,
                    "This workflow was deleted",
                    "Its logs and output files are still on the disk.",
                );
            }
            provide_context(workflow);
            let path = use_location().pathname;
            let tabs = ui::region(move || tabs(workflow, &path.get()));
            ui::stack([ui::region(move || head(workflow)), standstill::notice(), tabs, Outlet().into_any()])
        },
    )
}

pub fn tab() -> AnyView {
    let parameters = use_params_map();
    let name = move || {
        parameters.with(|parameters| {
            parameters.get("job").is_none().then(|| parameters.get("tab").unwrap_or_default())
        })
    };
    ui::keyed(name, |name| match TABS.iter().find(|(path, ..)| path.trim_start_matches('/') == name) {
        Some((_, label, page)) => {
            OpenWorkflow::current().begin_page(label);
            page()
        }
        None => dead_ends::no_such_tab(),
    })
}

/// Of this run, ticking while it lasts.
pub fn elapsed(workflow: &WorkflowSummary) -> Option<String> {
    match workflow.finished_at {
        None => workflow.started_at.map(|start| Clock::current().since(start)),
        Some(_) => workflow.elapsed_ms.map(text::duration),
    }
}

/// The small facts under its name.
pub fn details(summary: &WorkflowSummary, elapsed: Option<String>) -> Vec<AnyView> {
    let details = [
        Some(ui::span("", &format!("#{}", summary.id))),
        (summary.run_id > 1).then(|| ui::detail(Icon::Redo, &format!("run {}", summary.run_id))),
        Some(ui::detail(Icon::User, &summary.user)),
        summary.project.as_deref().map(|project| ui::detail(Icon::Folder, project)),
        Some(ui::detail(Icon::Layers, &text::count(summary.counts.total(), "job"))),
        elapsed.map(|elapsed| {
            let left =
                summary.estimated_remaining_ms.map(|left| format!(", about {} left", text::seconds(left)));
            ui::detail(Icon::Clock, &(elapsed + &left.unwrap_or_default()))
        }),
        (summary.active_workers > 0)
            .then(|| ui::detail(Icon::Server, &text::count(summary.active_workers, "worker"))),
    ];
    details.into_iter().flatten().collect()
}

fn head(workflow: OpenWorkflow) -> AnyView {
    let summary = workflow.summary.get();
    let is_queued = workflow.queued.get().is_some_and(|page| page.total_count > 0);
    let archived = summary.is_archived.then(|| ui::marked(Tone::Idle, Icon::Archive, "Archived"));
    let title = [ui::h1(&summary.name), ui::all([ui::workflow_state(summary.state), ui::optional(archived)])];
    let legend =
        ui::legend(&summary.counts, &|status| workflow.href("/jobs", &[("status", status.as_str())]));
    ui::all([
        ui::page_head(
            title,
            details(&summary, elapsed(&summary)),
            controls::buttons(&summary, workflow.access, is_queued),
        ),
        ui::block("stack tight", [ui::status_bar(&summary.counts), legend]),
    ])
}

fn tabs(workflow: OpenWorkflow, path: &str) -> AnyView {
    let below = path.strip_prefix(&workflow.href("", &[])).unwrap_or_default().trim_end_matches('/');
    let (failed, summary) = (workflow.failed_jobs(), workflow.summary.get());
    let links = TABS.iter().filter_map(|(tab, label, _)| {
        let is_current = below == *tab || (*tab == "/jobs" && below.starts_with("/jobs/"));
        let label = if *tab == "/slurm" && summary.has_backend_allocations { "Allocations" } else { *label };
        let badge = (*tab == "/failures" && failed > 0).then(|| view! { <span class="count" data-tone="bad">{text::number(failed)}</span> });
        let link = view! { <a href=workflow.href(tab, &[]) aria-current=is_current.then_some("page") data-noscroll="">{label}{badge}</a> };
        (*tab != "/slurm" || summary.may_have_allocations() || is_current).then(|| link.into_any())
    });
    view! { <nav class="tabs" aria-label="Workflow">{ui::all(links)}</nav> }.into_any()
}
