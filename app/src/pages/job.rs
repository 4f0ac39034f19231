//! One job: why it stands as it does, its log, and what it used.

use leptos::prelude::*;
use leptos_router::hooks::use_params_map;
use weft_charts::series;
use weft_model::{
    JobId, JobStatus, Millis,
    attempts::Attempt,
    control::{Why, WhyCause},
    views::{JobDetail, Series, WhichAttempt},
};

use super::{job_details, resources::SAMPLING_ADVICE, slurm};
use crate::{
    address::Address,
    api::{Api, Query, Request},
    clock::Clock,
    controls::{
        for_operators,
        jobs::{Choice, Jobs},
    },
    log,
    open_workflow::OpenWorkflow,
    pin::Figure,
    plot::{plot_of, time_window, when_drawable},
    text,
    ui::{self, Button, Icon, Tone},
    visit,
};

pub fn job() -> AnyView {
    let parameters = use_params_map();
    ui::keyed(move || parameters.read().get("job"), |id| id.parse().map_or_else(|_| no_such_job(), load))
}

fn no_such_job() -> AnyView {
    visit::set_status(404);
    let list = Button::new("List its jobs").link(OpenWorkflow::current().href("/jobs", &[]));
    ui::empty(Icon::Search, "No such job", "This workflow has no job with that id.", Some(list))
}

fn load(id: JobId) -> AnyView {
    let workflow = OpenWorkflow::current();
    workflow.begin_page("Job");
    let detail = Query::<JobDetail>::calm(move || Some(Request::get(format!("/jobs/{id}/detail"))));
    let stage = move || Some(format!("{:?}", detail.state().map(|state| state.is_ok())));
    ui::keyed(stage, move |_| match detail.state() {
        None => ui::loading(),
        Some(Ok(first)) if first.job.workflow_id == workflow.id => {
            visit::set_title(&format!("{} · {}", first.job.name, first.workflow_name));
            page(id, detail)
        }
        Some(Err(error)) if error.status != 404 => ui::failure(&error),
        Some(_) => no_such_job(),
    })
}

/// How an attempt is named in the address.
pub fn attempt_key(attempt: Attempt) -> String {
    format!("{}.{}", attempt.run_id, attempt.attempt_id)
}

/// The attempt that the address names, else the latest, with its start.
fn shown_attempt(detail: &JobDetail, address: Address) -> Option<(Attempt, Option<Millis>)> {
    let active = detail.active.iter().map(|active| (active.attempt, active.started_at));
    let mut attempts = active
        .chain(detail.attempts.items.iter().map(|result| (result.attempt(), Some(result.started_at_ms))));
    attempts
        .clone()
        .find(|(attempt, _)| address.get("attempt") == Some(attempt_key(*attempt)))
        .or(attempts.next())
}

fn page(id: JobId, detail: Query<JobDetail>) -> AnyView {
    let address = Address::current();
    let shown = Memo::new(move |_| shown_attempt(&*detail.get()?, address));
    let attempt = Memo::new(move |_| Some(shown.get()?.0));
    let why = Query::<Why>::followed(move || Some(Request::get(format!("/jobs/{id}/why"))));
    // The detail is costly in a large workflow, so the cheap query watches the status for it.
    let status = Memo::new(move |_| why.get().map(|why| why.status));
    Effect::new(move || {
        status.track();
        detail.hurry();
    });
    let has_complained = detail.get().is_some_and(|detail| {
        let shown = detail.attempts.items.iter().find(|result| Some(result.attempt()) == attempt.get());
        shown.is_some_and(|result| result.status != JobStatus::Completed && result.last_error_line.is_some())
    });
    let main = [
        match OpenWorkflow::current().access.includes.logs {
            true => log::panel(attempt, if has_complained { "stderr" } else { "stdout" }),
            false => ui::notice(Tone::Idle, "Logs were not shared.", None),
        },
        usage(id, detail.get().map(|detail| detail.job.name.clone()).unwrap_or_default(), shown),
        detail.show(move |detail| job_details::attempts(detail, attempt.get())),
    ];
    let aside =
        [detail.show(job_details::command), slurm::step_panel(attempt), detail.show(job_details::definition)];
    ui::stack([
        detail.show(move |detail| head(detail, status.get().unwrap_or(detail.job.status))),
        ui::region(move || ui::optional(why.get().and_then(|why| why_waiting(&why)))),
        ui::block("with-aside", [ui::stack(main), ui::stack(aside)]),
    ])
}

fn head(detail: &JobDetail, status: JobStatus) -> AnyView {
    let (job, clock, workflow) = (&detail.job, Clock::current(), OpenWorkflow::current());
    let mut details = vec![ui::span("", &format!("Job #{}", job.id))];
    if let Some(active) = &detail.active {
        details.extend(active.started_at.map(|start| ui::detail(Icon::Clock, &clock.since(start))));
        details.push(ui::detail(Icon::Server, &active.hostname));
    } else if let Some(result) = detail.attempts.items.first().filter(|result| result.status == status) {
        details.push(ui::detail(Icon::Clock, &text::duration(result.finished_at_ms - result.started_at_ms)));
        details.extend(result.hostname.as_deref().map(|host| ui::detail(Icon::Server, host)));
        details.push(ui::span("", &text::ending(result.reason, result.return_code)));
    }
    let around = workflow
        .href("", &[("around", &job.id.to_string()), ("pick", &format!("j{}", job.id)), ("data", "1")]);
    let jobs = Jobs {
        workflow_id: job.workflow_id,
        choice: Choice::Listed(vec![job.id]),
        description: job.name.clone(),
    };
    let controls = vec![
        Button::new("Show in the graph").icon(Icon::Graph).quiet().link(around),
        for_operators(ui::all(jobs.buttons_for(status))),
    ];
    let head = ui::page_head([ui::h2(&job.name), ui::job_status(status)], details, controls);
    view! { <div role="group" aria-label="Job">{head}</div> }.into_any()
}

fn why_waiting(why: &Why) -> Option<AnyView> {
    let tone = match why.cause {
        WhyCause::Active | WhyCause::Ended => return None,
        WhyCause::NeverFits | WhyCause::NoWorker | WhyCause::AwaitsVerdict | WhyCause::UpstreamFailed => {
            Tone::Warn
        }
        _ => Tone::Idle,
    };
    let (api, workflow) = (Api::current(), OpenWorkflow::current());
    let first = why.dependencies.first().map(|job| {
        ui::link(api.job_href(workflow.id, job.job_id), ui::with_status(job.status, &job.job_name))
    });
    Some(ui::notice(tone, &why.message, first))
}

fn usage(id: JobId, name: String, shown: Memo<Option<(Attempt, Option<Millis>)>>) -> AnyView {
    let address = Address::current();
    let start = move || shown.get()?.1;
    let samples = Query::<Series>::deferred(move || {
        let (Attempt { job_id, run_id, attempt_id, .. }, _) = shown.get()?;
        let which = WhichAttempt { run_id: Some(run_id), attempt_id: Some(attempt_id) };
        Some(Request::get(format!("/jobs/{job_id}/series")).query(&which).query(&time_window(
            address,
            "zoom",
            start()?,
        )))
    });
    let has_points = move || match start() {
        Some(_) => {
            samples.state().map(|state| state.map(|series| !series.points.is_empty() || address.has("zoom")))
        }
        None => Some(Ok(false)),
    };
    let charts = move || {
        let chart = |figure, draw: fn(&[Series], Millis) -> _| {
            let options = vec![("job", id.to_string()), ("of", name.clone())];
            plot_of(
                figure,
                "zoom",
                move || options.clone(),
                move || Some(draw(std::slice::from_ref(&*samples.get()?), start()?)),
            )
        };
        ui::block("halves", [chart(Figure::JobCpu, series::cpu), chart(Figure::JobMemory, series::memory)])
    };

    ui::panel("CPU and memory", Vec::new(), when_drawable(has_points, "No samples", SAMPLING_ADVICE, charts))
}
