//! The plain lists of a workflow: workers, files, user data and events.

use leptos::prelude::*;
use weft_model::records::{ComputeNode, Event, File, FileFilter, InWorkflow, Page, UserData, UserDataFilter};

use crate::{
    address::Address,
    api::{Api, Query, Request},
    clock::Clock,
    open_workflow::OpenWorkflow,
    text,
    ui::{self, Button, Column, Icon, Listing, Table, Tone},
};

const OLDEST_FIRST: Listing = Listing::sorted_by("id");
const NEWEST_FIRST: Listing = Listing::sorted_by("-id");

fn newest<T: serde::de::DeserializeOwned + Send + Sync + 'static>(route: &'static str) -> Query<Page<T>> {
    let (workflow_id, address) = (OpenWorkflow::current().id, Address::current());
    Query::live(move || {
        Some(Request::get(route).query(&InWorkflow { workflow_id }).query(&NEWEST_FIRST.paging(address)))
    })
}

pub fn workers() -> AnyView {
    let (workflow, clock) = (OpenWorkflow::current(), Clock::current());
    let table = newest::<ComputeNode>("/compute_nodes").show(move |page| {
        if page.total_count == 0 {
            return ui::empty(
                Icon::Server,
                "No worker yet",
                "Run or submit the workflow, or start one with `weft worker`.",
                None,
            );
        }
        Table::paged("Workers", page, NEWEST_FIRST)
            .column(Column::new("Host").sorted_by("hostname"), &|worker| {
                let slurm_job =
                    worker.scheduler.as_ref().and_then(|allocation| allocation.slurm_job_id.as_ref());
                let origin = slurm_job
                    .map_or_else(|| format!("process {}", worker.pid), |id| format!("Slurm job {id}"));
                ui::block(
                    "two-lines",
                    [
                        ui::span("strong", &worker.hostname),
                        ui::span("", &format!("#{} · {origin}", worker.id)),
                    ],
                )
            })
            .column(Column::new("State"), &|worker| match (worker.is_active, worker.is_lost) {
                (true, _) => ui::marked(Tone::Busy, Icon::Spinner, "Active"),
                (_, true) => ui::marked(Tone::Bad, Icon::Failed, "Lost"),
                _ => ui::marked(Tone::Halted, Icon::Done, "Left"),
            })
            .column(Column::number("Jobs now"), &|worker| {
                ui::link(
                    workflow.href("/jobs", &[("worker", &worker.id.to_string())]),
                    text::number(worker.active_jobs).into_any(),
                )
            })
            .text(Column::number("Nodes").minor(), &|worker| worker.num_nodes.to_string())
            .text(Column::number("CPUs").minor(), &|worker| worker.num_cpus.to_string())
            .text(Column::number("GPUs").minor(), &|worker| worker.num_gpus.to_string())
            .text(Column::number("Memory").minor(), &|worker| {
                text::bytes(Some((worker.memory_gb * f64::from(1 << 30)) as u64))
            })
            .text(Column::new("Labels").minor(), &|worker| text::listed(&worker.labels))
            .text(Column::new("Joined").sorted_by("id").minor(), &|worker| clock.moment(worker.started_at_ms))
            .text(Column::number("Time"), &|worker| match worker
                .duration_seconds
                .filter(|_| !worker.is_active)
            {
                Some(seconds) => text::duration((seconds * 1000.0) as i64),
                None => clock.since(worker.started_at_ms),
            })
            .view()
    });
    ui::panel("Workers", Vec::new(), table)
}

fn search_tools(label: &'static str) -> Vec<AnyView> {
    let chips = || {
        [("read_by", "Read by job"), ("written_by", "Written by job")]
            .map(|(name, label)| ui::optional(ui::filter_chip(name, label)))
    };
    vec![ui::region(move || ui::all(chips())), ui::search_box("search", label)]
}

pub fn files() -> AnyView {
    let (workflow_id, address, clock) = (OpenWorkflow::current().id, Address::current(), Clock::current());
    let files = Query::<Page<File>>::calm(move || {
        let (consumed_by_job_id, produced_by_job_id) =
            (address.parsed("read_by"), address.parsed("written_by"));
        let filter = FileFilter {
            workflow_id,
            search: address.get("search"),
            consumed_by_job_id,
            produced_by_job_id,
            ..FileFilter::default()
        };
        Some(Request::get("/files").query(&filter).query(&OLDEST_FIRST.paging(address)))
    });
    let table = files.show(move |page| {
        if page.total_count == 0 {
            return ui::empty(
                Icon::File,
                "No files here",
                "Files that the spec declares link the jobs that write them to those that read them.",
                None,
            );
        }
        let role = |file: &File| match (file.is_input, file.is_output) {
            (true, true) => "Intermediate",
            (true, false) => "Input",
            (false, true) => "Output",
            (false, false) => "Unused",
        };
        Table::paged("Files", page, OLDEST_FIRST)
            .column(Column::new("Name").sorted_by("name"), &|file| ui::span("strong", &file.name))
            .column(Column::new("Path").sorted_by("path"), &|file| ui::code(&file.path))
            .text(Column::new("Role").minor(), &|file| role(file).to_owned())
            .text(Column::number("Modified").sorted_by("st_mtime").minor(), &|file| {
                text::or_dash(file.st_mtime.map(|seconds| clock.moment((seconds * 1000.0) as i64)))
            })
            .view()
    });
    ui::panel("Files", search_tools("Search files"), table)
}

pub fn user_data() -> AnyView {
    let (api, workflow_id, address) = (Api::current(), OpenWorkflow::current().id, Address::current());
    let is_shared = OpenWorkflow::current().access.includes.variables;
    let values = Query::<Page<UserData>>::calm(move || {
        let (consumer_job_id, producer_job_id) = (address.parsed("read_by"), address.parsed("written_by"));
        let filter = UserDataFilter {
            workflow_id,
            name: address.get("search"),
            consumer_job_id,
            producer_job_id,
            preview: Some(true),
            ..UserDataFilter::default()
        };
        Some(Request::get("/user_data").query(&filter).query(&OLDEST_FIRST.paging(address)))
    });
    let table = values.show(move |page| {
        if page.total_count == 0 {
            return ui::empty(
                Icon::Data,
                "No user data here",
                "Declare `user_data` in the spec to pass JSON values from job to job.",
                None,
            );
        }
        Table::paged("User data", page, OLDEST_FIRST)
            .column(Column::new("Name").sorted_by("name"), &|record| ui::span("strong", &record.name))
            .column(Column::new("Value").class("prose"), &|record| match &record.data {
                Some(start) if record.is_shortened => ui::span("mono", &format!("{}…", text::value(start))),
                Some(value) => ui::span("mono", &value.to_string()),
                None => ui::span("muted", if is_shared { "Not set" } else { "Not shared" }),
            })
            .text(Column::new("Kept").minor(), &|record| {
                if record.is_ephemeral { "For one run" } else { "Across runs" }.to_owned()
            })
            .column(Column::actions(), &|record| {
                let url = api.url(&Request::get(format!("/user_data/{}", record.id)));
                let button =
                    Button::new(&format!("Download {}", record.name)).icon_only(Icon::Download).quiet();
                ui::optional(is_shared.then(|| button.download(url)))
            })
            .view()
    });
    ui::panel("User data", search_tools("Search user data"), table)
}

pub fn events() -> AnyView {
    let clock = Clock::current();
    let table = newest::<Event>("/events").show(move |page| {
        if page.total_count == 0 {
            return ui::empty(
                Icon::List,
                "No events yet",
                "Runs and users' acts are recorded here, as is what jobs add with `weft events create`.",
                None,
            );
        }
        Table::paged("Events", page, NEWEST_FIRST)
            .text(Column::new("Time").sorted_by("id").class("snug-text"), &|event| {
                clock.moment(event.timestamp)
            })
            .text(Column::new("Category").class("snug-text").minor(), &|event| {
                text::or_dash(event.data["category"].as_str().map(text::heading))
            })
            .column(Column::new("Details").class("prose"), &event_details)
            .view()
    });
    ui::panel("Events", Vec::new(), table)
}

/// Users write events too, so a message is shown as it is, and whatever is left out is marked.
fn event_details(event: &Event) -> AnyView {
    const MOST_FIELDS: usize = 12;
    let Some(fields) = event.data.as_object() else { return ui::span("mono", &short(&event.data)) };
    let message = fields.get("message").map(|message| ui::span("", &short(message)));
    let action = fields.get("action").map(|action| ui::span("strong", &text::heading(&short(action))));
    let user = fields.get("user").map(|user| ui::span("muted", &format!("by {}", short(user))));
    let others = fields.iter().filter(|(name, value)| match name.as_str() {
        "category" => !value.is_string(),
        "message" | "action" | "user" => false,
        _ => true,
    });
    let others: Vec<_> = others.collect();
    let rest = (others.len() > MOST_FIELDS)
        .then(|| ui::span("muted", &format!("and {} more", others.len() - MOST_FIELDS)));
    let chips = others
        .into_iter()
        .take(MOST_FIELDS)
        .map(|(name, value)| ui::span("chip", &format!("{name}: {}", short(value))));
    ui::row([action, message, user].into_iter().flatten().chain(chips).chain(rest))
}

fn short(value: &serde_json::Value) -> String {
    const LONGEST: usize = 300;
    let whole = text::value(value);
    match whole.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}…", &whole[..end]),
        None => whole,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_that_is_cut_says_so() {
        let longest = "é".repeat(300);
        assert_eq!(short(&longest.as_str().into()), longest);
        assert_eq!(short(&format!("{longest}x").into()), format!("{longest}…"));
    }
}
