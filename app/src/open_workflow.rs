//! The workflow that a page or a board's panel shows, kept up to date by the event stream.

use leptos::prelude::*;
use weft_model::{
    Millis, WorkflowId,
    access::{Permission, WorkflowAccess},
    records::{Page, Paging, WorkflowState},
    slurm::{Allocation, AllocationFilter, AllocationStatus},
    status::StatusCounts,
    views::{FailureCause, GroupGraph, LiveUpdate, WorkflowSummary},
};

use crate::{
    ApiError,
    address::{Address, Changes},
    api::{Api, Query, Request},
    ui, visit,
};

#[derive(Clone, Copy)]
pub struct OpenWorkflow {
    pub id: WorkflowId,
    pub summary: Memo<WorkflowSummary>,
    pub access: WorkflowAccess,
    /// While it waits: the first of its allocations in Slurm's queue.
    pub queued: Query<Page<Allocation>>,
    api: Api,
    news: ReadSignal<Option<LiveUpdate>>,
}

impl OpenWorkflow {
    /// Asks for a workflow, and then shows one of the two views.
    pub fn load(
        id: WorkflowId,
        found: impl Fn(WorkflowSummary, WorkflowAccess) -> AnyView + Send + Sync + 'static,
        refused: impl Fn(ApiError) -> AnyView + Send + Sync + 'static,
    ) -> AnyView {
        let summary =
            Query::<WorkflowSummary>::once(move || Some(Request::get(format!("/workflows/{id}/summary"))));
        let access =
            Query::<WorkflowAccess>::once(move || Some(Request::get(format!("/workflows/{id}/access"))));
        let both = move || {
            summary
                .state()
                .zip(access.state())
                .map(|(summary, access)| Ok::<_, ApiError>((summary?, access?)))
        };
        ui::keyed(
            move || Some(format!("{:?}", both().map(|state| state.is_ok()))),
            move |_| match both() {
                None => ui::loading(),
                Some(Ok((first, access))) => found(WorkflowSummary::clone(&first), *access),
                Some(Err(error)) => refused(error),
            },
        )
    }

    /// `news` is of this workflow, or of a board that shows it.
    pub fn new(first: WorkflowSummary, access: WorkflowAccess, news: ReadSignal<Option<LiveUpdate>>) -> Self {
        let id = first.id;
        let summary = Memo::new(move |last: Option<&WorkflowSummary>| {
            let news = news.read();
            let latest = news.iter().flat_map(|news| &news.workflows).find(|workflow| workflow.id == id);
            latest.or(last).unwrap_or(&first).clone()
        });
        let queued = Query::live(move || {
            let filter = AllocationFilter {
                workflow_id: id,
                status: Some(AllocationStatus::Pending),
                ..AllocationFilter::default()
            };
            let waits = summary.with(|it| it.may_have_allocations() && it.state == WorkflowState::Waiting);
            waits.then(|| Request::get("/scheduled_compute_nodes").query(&filter).query(&Paging::first(1)))
        });
        Self { id, summary, access, queued, api: Api::current(), news }
    }

    pub fn current() -> Self {
        expect_context()
    }

    /// A GET of a route below the workflow's own.
    pub fn get(self, route: &str) -> Request {
        Request::get(format!("/workflows/{}{route}", self.id))
    }

    pub fn href(self, tab: &str, query: Changes) -> String {
        self.api.workflow_href(self.id, tab, query)
    }

    /// What the charts count time from.
    pub fn origin(self) -> Memo<Millis> {
        Memo::new(move |_| self.summary.with(|summary| summary.started_at.unwrap_or(summary.created_at)))
    }

    pub fn may_operate(self) -> bool {
        self.access.permission >= Permission::Operate
    }

    pub fn failed_jobs(self) -> u64 {
        self.summary.read().counts.count_where(|status| FailureCause::STATUSES.contains(&status))
    }

    /// Its groups, with counts straight from the event stream.
    pub fn groups(self) -> Memo<Option<GroupGraph>> {
        let graph = Query::<GroupGraph>::calm(move || Some(self.get("/graph")));
        Memo::new(move |_| {
            let mut graph = GroupGraph::clone(&*graph.get()?);
            for latest in self.news.read().iter().flat_map(|news| &news.groups) {
                if let Ok(position) = graph.groups.binary_search_by_key(&latest.id, |group| group.id) {
                    graph.groups[position].counts = latest.counts;
                }
            }
            Some(graph)
        })
    }

    /// Its groups without their figures, for lists of choices, which must not be redrawn while they are open.
    pub fn group_outlines(self) -> Memo<Option<GroupGraph>> {
        let graph = Query::<GroupGraph>::calm(move || Some(self.get("/graph")));
        Memo::new(move |_| {
            let mut graph = GroupGraph::clone(&*graph.get()?);
            for group in &mut graph.groups {
                (group.counts, group.mean_exec_ms) = (StatusCounts::default(), None);
            }
            Some(graph)
        })
    }

    pub fn begin_page(self, title: &str) -> Address {
        visit::begin_page(&format!("{title} · {}", self.summary.read_untracked().name))
    }
}
