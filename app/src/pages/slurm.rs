//! A workflow on Slurm: its allocations, and what sacct says of its steps.

use leptos::prelude::*;
use weft_charts::steps;
use weft_model::{
    JobStatus,
    access::PanelKind,
    attempts::Attempt,
    records::{InWorkflow, Page, Paging},
    slurm::{Allocation, AllocationKind, AllocationStatus, SlurmStats, SlurmStatsFilter, SlurmUsage},
};

use super::standstill;
use crate::{
    address::Address,
    api::{Api, Query, Request},
    clock::Clock,
    open_workflow::OpenWorkflow,
    pin::{self, Figure},
    plot::{plot, when_drawable},
    text,
    ui::{self, Column, Icon, Listing, Table},
};

const ALLOCATIONS: Listing =
    Listing { sort_name: "allocation_sort", page_name: "allocation_page", default_sort: "-id", size: 10 };
const STEPS: Listing = Listing { size: 25, ..Listing::sorted_by("-id") };
pub const PLOTTED_STEPS: i64 = 300;

pub fn page() -> AnyView {
    let (workflow, address) = (OpenWorkflow::current(), Address::current());
    let list = move |route: &str, paging: Paging| {
        Some(Request::get(route).query(&InWorkflow { workflow_id: workflow.id }).query(&paging))
    };
    let allocations = Query::<Page<Allocation>>::live(move || {
        list("/scheduled_compute_nodes", ALLOCATIONS.paging(address))
    });
    // A back end has no steps, and no accounting that weft reads.
    if workflow.summary.with_untracked(|it| it.has_backend_allocations && !it.has_schedulers) {
        let table = ui::panel("Allocations", Vec::new(), allocations.show(allocation_table));
        return ui::stack([standstill::notice(), table]);
    }
    let usage = Query::<SlurmUsage>::calm(move || Some(workflow.get("/slurm_usage")));
    let table = Query::<Page<SlurmStats>>::calm(move || list("/slurm_stats", STEPS.paging(address)));
    let plotted = Query::<Page<SlurmStats>>::deferred(move || {
        list("/slurm_stats", Paging { offset: None, limit: Some(PLOTTED_STEPS), ..STEPS.paging(address) })
    });

    let has_steps = move || Some(plotted.state()?.map(|page| page.total_count > 0));
    let chart = move |figure, zoom_name, draw: fn(&[SlurmStats]) -> _| {
        plot(figure, zoom_name, move || Some(draw(&plotted.get()?.items)))
    };
    let charts = move || {
        ui::block(
            "halves",
            [
                chart(Figure::StepsMemory, "zoom", steps::memory),
                chart(Figure::StepsEfficiency, "efficiency_zoom", steps::efficiency),
            ],
        )
    };
    let scope = ui::region(move || {
        let note = format!("The first {PLOTTED_STEPS} steps, in the order of the table");
        ui::optional(plotted.get().filter(|page| page.has_more).map(|_| ui::span("muted", &note)))
    });
    let charts = when_drawable(
        has_steps,
        "No step has ended yet",
        "Each step becomes a dot here once sacct reports it.",
        charts,
    );
    ui::stack([
        standstill::notice(),
        ui::headless_panel("Totals", vec![usage.show(totals)]),
        ui::panel("Allocations", Vec::new(), allocations.show(allocation_table)),
        ui::panel("Steps at a glance", vec![scope], charts),
        ui::panel("Steps", vec![pin::button(PanelKind::Sacct)], table.show(step_table)),
    ])
}

fn totals(usage: &SlurmUsage) -> AnyView {
    ui::figures(vec![
        ("Allocations started", text::number(usage.total_slurm_jobs)),
        ("Nodes", text::number(usage.total_nodes)),
        ("Node-hours", text::hours(usage.total_node_time_seconds / 3600.0)),
        ("CPU time", seconds(Some(usage.total_cpu_time_seconds))),
    ])
}

fn seconds(seconds: Option<f64>) -> String {
    text::or_dash(seconds.map(|seconds| text::duration((seconds * 1000.0) as i64)))
}

/// Slurm's own word for a state, behind the icon of the status that is most like it.
fn slurm_state(state: &str) -> AnyView {
    let word = state.split(' ').next().unwrap_or_default().to_ascii_lowercase();
    ui::with_status(status_like(&word), &text::heading(&word))
}

fn status_like(state: &str) -> JobStatus {
    match state {
        "active" | "running" | "completing" | "resizing" | "signaling" | "stage_out" => JobStatus::Running,
        "complete" | "completed" => JobStatus::Completed,
        "canceled" | "cancelled" | "revoked" => JobStatus::Canceled,
        "timeout" | "preempted" | "deadline" => JobStatus::Terminated,
        _ if state == "out_of_memory" || state.contains("fail") => JobStatus::Failed,
        // Slurm has many words for a job that waits or is held, and adds more.
        _ => JobStatus::Pending,
    }
}

fn allocation_table(page: &Page<Allocation>) -> AnyView {
    if page.total_count == 0 {
        return ui::empty(
            Icon::Server,
            "No allocation yet",
            "Submit the workflow, and weft asks Slurm for nodes.",
            None,
        );
    }
    let clock = Clock::current();
    let lasted =
        move |from: i64, to: Option<i64>| to.map_or_else(|| clock.since(from), |to| text::seconds(to - from));
    let on_backend = page.items.iter().any(|it| it.scheduler_type == AllocationKind::Backend);
    Table::paged("Allocations", page, ALLOCATIONS)
        .column(
            Column::new(if on_backend { "Batch job" } else { "Slurm job" }).sorted_by("id"),
            &|allocation| {
                let number = (allocation.scheduler_id > 0).then(|| allocation.scheduler_id.to_string());
                let id = text::or_dash(allocation.backend_job_id.clone().or(number));
                let origin: Vec<_> = [&allocation.scheduler_name, &allocation.partition]
                    .into_iter()
                    .flatten()
                    .map(String::as_str)
                    .collect();
                ui::block("two-lines", [ui::span("strong", &id), ui::span("", &origin.join(" · "))])
            },
        )
        .column(Column::new("State").sorted_by("status"), &|allocation| {
            let state =
                allocation.slurm_state.as_deref().filter(|_| allocation.status != AllocationStatus::Canceled);
            slurm_state(state.unwrap_or(allocation.status.as_str()))
        })
        .text(Column::new("Reason").class("prose"), &|allocation| {
            let waits = allocation
                .pending_reason
                .as_deref()
                .filter(|_| allocation.status == AllocationStatus::Pending);
            text::or_dash(allocation.problem.as_deref().or(waits).map(text::sentence))
        })
        .text(Column::new("Nodes").minor(), &|allocation| {
            allocation.node_list.clone().unwrap_or_else(|| text::count(allocation.num_nodes.into(), "node"))
        })
        .text(Column::number("Queued").minor(), &|allocation| {
            lasted(allocation.submitted_at, allocation.started_at.or(allocation.ended_at))
        })
        .text(Column::number("Ran"), &|allocation| {
            text::or_dash(allocation.started_at.map(|start| lasted(start, allocation.ended_at)))
        })
        .text(Column::number("Walltime").minor(), &|allocation| {
            seconds(Some(allocation.walltime_seconds as f64))
        })
        .text(Column::number("Node-hours").minor(), &|allocation| text::hours(allocation.node_hours))
        .view()
}

fn step_table(page: &Page<SlurmStats>) -> AnyView {
    if page.total_count == 0 {
        let advice = "In an allocation each job is an srun step, unless the spec sets `execution_config.mode` to `direct`.";
        return ui::empty(Icon::List, "No figures yet", advice, None);
    }
    step_columns(Table::paged("Steps", page, STEPS), &step_link).view()
}

pub fn step_link(step: &SlurmStats, name: AnyView) -> AnyView {
    let job = Api::current().job_href(step.workflow_id, step.job_id);
    ui::link(format!("{job}?attempt={}.{}", step.run_id, step.attempt_id), name)
}

pub fn step_columns<'a>(
    table: Table<'a, SlurmStats>,
    link: &dyn Fn(&SlurmStats, AnyView) -> AnyView,
) -> Table<'a, SlurmStats> {
    let number = |label: &str, field: &str| Column::number(label).sorted_by(field);
    table
        .column(Column::new("Job").sorted_by("job_name"), &|step| {
            let place: Vec<_> =
                [&step.step_id, &step.node_list].into_iter().flatten().map(String::as_str).collect();
            let name = link(step, ui::span("strong", &text::or_dash(step.job_name.as_ref())));
            ui::block("two-lines", [name, ui::span("", &place.join(" on "))])
        })
        .column(Column::new("State").sorted_by("state"), &|step| {
            ui::optional(step.state.as_deref().map(slurm_state))
        })
        .text(number("Exit", "exit_code").minor(), &|step| text::or_dash(step.exit_code.as_ref()))
        .text(number("Elapsed", "elapsed_seconds"), &|step| seconds(step.elapsed_seconds))
        .text(number("TotalCPU", "total_cpu_seconds").minor(), &|step| seconds(step.total_cpu_seconds))
        .text(number("AveCPU", "ave_cpu_seconds").minor(), &|step| seconds(step.ave_cpu_seconds))
        .column(number("CPU efficiency", "cpu_efficiency_percent"), &|step| {
            ui::meter(step.cpu_efficiency_percent)
        })
        .text(number("MaxRSS", "max_rss_bytes"), &|step| text::bytes(step.max_rss_bytes))
        .column(number("Memory efficiency", "memory_efficiency_percent"), &|step| {
            ui::meter(step.memory_efficiency_percent)
        })
        .text(number("MaxVMSize", "max_vm_size_bytes").minor(), &|step| text::bytes(step.max_vm_size_bytes))
        .text(number("Disk read", "max_disk_read_bytes").minor(), &|step| {
            text::bytes(step.max_disk_read_bytes)
        })
        .text(number("Disk write", "max_disk_write_bytes").minor(), &|step| {
            text::bytes(step.max_disk_write_bytes)
        })
}

/// The sacct figures of one attempt, if it was an srun step.
pub fn step_panel(attempt: Memo<Option<Attempt>>) -> AnyView {
    let stats = Query::<Page<SlurmStats>>::calm(move || {
        let Attempt { workflow_id, job_id, run_id, attempt_id } = attempt.get()?;
        let filter = SlurmStatsFilter {
            workflow_id,
            job_id: Some(job_id),
            run_id: Some(run_id),
            attempt_id: Some(attempt_id),
        };
        Some(Request::get("/slurm_stats").query(&filter))
    });
    ui::region(move || ui::optional(stats.get().and_then(|page| page.items.first().map(step_facts))))
}

fn step_facts(step: &SlurmStats) -> AnyView {
    // In sacct's own unit too, to compare with what it prints.
    let max_rss = step.max_rss_bytes.map(|bytes| format!("{} ({}K)", text::bytes(Some(bytes)), bytes / 1024));
    let facts = ui::facts(vec![
        ("Step", text::or_dash(step.step_id.as_ref())),
        ("Nodes", text::or_dash(step.node_list.as_ref())),
        ("ExitCode", text::or_dash(step.exit_code.as_ref())),
        ("Elapsed", seconds(step.elapsed_seconds)),
        ("TotalCPU", seconds(step.total_cpu_seconds)),
        ("AveCPU", seconds(step.ave_cpu_seconds)),
        ("MaxRSS", text::or_dash(max_rss)),
        ("MaxVMSize", text::bytes(step.max_vm_size_bytes)),
        ("MaxDiskRead", text::bytes(step.max_disk_read_bytes)),
        ("MaxDiskWrite", text::bytes(step.max_disk_write_bytes)),
        ("CPU efficiency", text::percent(step.cpu_efficiency_percent)),
        ("Memory efficiency", text::percent(step.memory_efficiency_percent)),
    ]);
    ui::panel(
        "Slurm accounting",
        vec![ui::optional(step.state.as_deref().map(slurm_state))],
        ui::block("padded", [facts]),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_failure_looks_like_one() {
        assert_eq!(["failed", "node_fail", "out_of_memory"].map(status_like), [JobStatus::Failed; 3]);
        assert_eq!(["requeue_hold", "stopped", "expediting"].map(status_like), [JobStatus::Pending; 3]);
        assert_eq!(status_like("stage_out"), JobStatus::Running);
    }
}
