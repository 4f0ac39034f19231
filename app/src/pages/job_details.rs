//! The plain facts of a job: its attempts, its command, and what it is linked to.

use leptos::prelude::*;
use weft_model::{
    attempts::Attempt,
    records::{File, Page, UserData},
    resources::DEFAULT_REQUIREMENTS,
    views::{JobDetail, JobRow},
};

use super::job::attempt_key;
use crate::{
    address::Address,
    api::Api,
    clock::Clock,
    open_workflow::OpenWorkflow,
    text,
    ui::{self, Column, Icon, Table, Tone},
};

pub fn attempts(detail: &JobDetail, shown: Option<Attempt>) -> AnyView {
    if detail.attempts.items.is_empty() {
        return ui::nothing();
    }
    let (address, clock) = (Address::current(), Clock::current());
    let href = |key: &str| address.with(&[("attempt", key), ("at", ""), ("zoom", ""), ("find_page", "")]);
    let table = Table::new("Attempts", &detail.attempts.items)
        .column(Column::new("Attempt"), &|result| {
            let is_shown = shown == Some(result.attempt());
            let label = ui::span(
                if is_shown { "strong" } else { "underlined" },
                &format!("Run {}, attempt {}", result.run_id, result.attempt_id),
            );
            ui::local_link(href(&attempt_key(result.attempt())), is_shown, label)
        })
        .column(Column::new("Outcome"), &|result| {
            ui::with_status(result.status, &text::ending(result.reason, result.return_code))
        })
        .text(Column::new("Started").minor(), &|result| clock.moment(result.started_at_ms))
        .text(Column::number("Waited").minor(), &|result| {
            text::or_dash(result.ready_at_ms.map(|ready| text::duration(result.started_at_ms - ready)))
        })
        .text(Column::number("Ran"), &|result| text::duration(result.finished_at_ms - result.started_at_ms))
        .text(Column::number("Peak memory").minor(), &|result| text::bytes(result.usage.peak_memory_bytes))
        .text(Column::number("Mean CPU").minor(), &|result| text::percent(result.usage.avg_cpu_percent))
        .view();
    let message = detail
        .attempts
        .items
        .iter()
        .find(|result| shown == Some(result.attempt()))
        .and_then(|result| result.message.as_deref());
    let message = message.map(|message| ui::block("pager row", [ui::span("", &text::sentence(message))]));
    let latest = address
        .has("attempt")
        .then(|| ui::local_link(href(""), false, ui::span("underlined", "Show the latest")));
    let rest = detail
        .attempts
        .has_more
        .then(|| ui::span("muted", &format!("The latest of {}", detail.attempts.total_count)));
    ui::panel(
        "Attempts",
        vec![ui::optional(rest), ui::optional(latest)],
        ui::all([table, ui::optional(message)]),
    )
}

pub fn command(detail: &JobDetail) -> AnyView {
    let job = &detail.job;
    let script = job.invocation_script.as_ref().map(|script| format!("{} ", script.trim()));
    let command = script.unwrap_or_default() + job.command.trim();
    let needs = &detail.resources;
    let mut facts = vec![("Group", job.group.clone())];
    facts.extend(job.parameters.iter().map(|(name, value)| (name.as_str(), text::value(value))));
    if detail.requirements_name != DEFAULT_REQUIREMENTS {
        let figures = crate::controls::requirements::in_words(
            needs.num_cpus,
            needs.memory_bytes,
            needs.runtime_seconds,
        );
        facts.extend([("Requirements", detail.requirements_name.clone()), ("Asks for", figures)]);
        facts.extend((needs.num_gpus > 0).then(|| ("GPUs", needs.num_gpus.to_string())));
        facts.extend((needs.num_nodes > 1).then(|| ("Nodes", needs.num_nodes.to_string())));
    }
    facts
        .extend(job.timeout_seconds.map(|seconds| ("Time limit", text::duration((seconds * 1000.0) as i64))));
    facts.extend((job.priority > 0).then(|| ("Priority", job.priority.to_string())));
    facts.extend((!job.labels.is_empty()).then(|| ("Labels", job.labels.join(", "))));
    ui::panel(
        "Command",
        Vec::new(),
        ui::all([
            ui::span("command mono", if command.is_empty() { "Not shared" } else { &command }),
            ui::block("padded", [ui::facts(facts)]),
        ]),
    )
}

pub fn definition(detail: &JobDetail) -> AnyView {
    let id = detail.job.id.to_string();
    let variables =
        detail.job.env.iter().map(|(name, value)| (name.as_str(), value.clone())).collect::<Vec<_>>();
    let variables = (!variables.is_empty())
        .then(|| ui::panel("Variables", Vec::new(), ui::block("padded mono", [ui::facts(variables)])));
    let inputs = [
        jobs("Waits for", &detail.dependencies, ("before", &id)),
        files("Reads", &detail.input_files, ("read_by", &id)),
        user_data("Reads user data", &detail.input_user_data, ("read_by", &id)),
    ];
    let outputs = [
        files("Writes", &detail.output_files, ("written_by", &id)),
        user_data("Writes user data", &detail.output_user_data, ("written_by", &id)),
        jobs("Needed by", &detail.dependents, ("after", &id)),
    ];
    let panel = |title, lists: [Option<AnyView>; 3]| {
        lists
            .iter()
            .any(Option::is_some)
            .then(|| ui::panel(title, Vec::new(), ui::block("padded stack tight", lists.map(ui::optional))))
    };
    ui::all([variables, panel("Inputs", inputs), panel("Outputs", outputs)].map(ui::optional))
}

fn jobs(caption: &str, page: &Page<JobRow>, filter: (&str, &str)) -> Option<AnyView> {
    let (api, workflow) = (Api::current(), OpenWorkflow::current());
    let link =
        |job: &JobRow| ui::link(api.job_href(workflow.id, job.id), ui::with_status(job.status, &job.name));
    first_few(caption, page, workflow.href("/jobs", &[filter]), link)
}

fn files(caption: &str, page: &Page<File>, filter: (&str, &str)) -> Option<AnyView> {
    let href = OpenWorkflow::current().href("/files", &[filter]);
    first_few(caption, page, href.clone(), |file| {
        ui::link(href.clone(), ui::marked(Tone::Idle, Icon::File, &file.path))
    })
}

fn user_data(caption: &str, page: &Page<UserData>, filter: (&str, &str)) -> Option<AnyView> {
    let href = OpenWorkflow::current().href("/data", &[filter]);
    first_few(caption, page, href.clone(), |data| {
        ui::link(href.clone(), ui::marked(Tone::Idle, Icon::Data, &data.name))
    })
}

/// `href` leads to them all.
fn first_few<T>(
    caption: &str,
    page: &Page<T>,
    href: String,
    link: impl Fn(&T) -> AnyView,
) -> Option<AnyView> {
    const MOST: usize = 6;
    let more = (page.total_count > MOST as u64)
        .then(|| ui::link(href, ui::span("underlined", &format!("All {}", text::number(page.total_count)))));
    let links = ui::links(page.items.iter().take(MOST).map(link).chain(more));
    (page.total_count > 0).then(|| ui::block("", [ui::span("caption", caption), links]))
}
