//! The graph of a workflow, in three layers: its groups, the jobs of a group, and the neighbours of a job.

mod cytoscape;
mod fold;
mod scene;
mod side;

pub use cytoscape::canvas;
use leptos::prelude::*;
#[cfg(feature = "ssr")]
pub use scene::Card;
pub use scene::Scene;
use weft_model::{
    GroupId, JobId,
    access::PanelKind,
    records::{JobFilter, Page, Paging},
    views::{CriticalPath, GroupGraph, JobGraph, JobGraphQuery, JobRow},
};

use crate::{
    address::Address,
    api::{Query, Request},
    open_workflow::OpenWorkflow,
    pin, text,
    ui::{self, Button, Icon, Listing},
};

const OPENED_GROUP: Listing = Listing { page_name: "graph_page", size: 8, ..Listing::sorted_by("id") };

#[derive(Clone, Copy, PartialEq)]
enum Layer {
    Groups,
    Group(GroupId),
    Around(JobId),
}

impl Layer {
    fn of(address: Address) -> Self {
        address
            .parsed("around")
            .map(Self::Around)
            .or_else(|| address.parsed("open").map(Self::Group))
            .unwrap_or(Self::Groups)
    }

    fn href(self, address: Address) -> String {
        let (open, around, pick) = match self {
            Self::Groups => Default::default(),
            Self::Group(id) => (id.to_string(), String::new(), String::new()),
            Self::Around(id) => (String::new(), id.to_string(), format!("j{id}")),
        };
        let cleared = [("find", ""), ("depth", ""), ("critical", ""), (OPENED_GROUP.page_name, "")];
        address
            .with(&[&[("open", open.as_str()), ("around", &around), ("pick", &pick)], &cleared[..]].concat())
    }
}

/// The state that the panel's parts share.
#[derive(Clone, Copy)]
struct Explorer {
    workflow: OpenWorkflow,
    address: Address,
    groups: Memo<Option<GroupGraph>>,
    jobs: Query<JobGraph>,
    critical_path: Query<CriticalPath>,
    found: Query<Page<JobRow>>,
}

pub fn panel(groups: Memo<Option<GroupGraph>>) -> AnyView {
    let (workflow, address) = (OpenWorkflow::current(), Address::current());
    let explorer = Explorer {
        workflow,
        address,
        groups,
        jobs: Query::live(move || layer_request(workflow, address)),
        critical_path: Query::deferred(move || {
            address.has("critical").then(|| workflow.get("/critical_path"))
        }),
        found: Query::calm(move || {
            let filter = JobFilter { name: Some(address.get("find")?), ..JobFilter::all(workflow.id) };
            Some(Request::get("/job_rows").query(&filter).query(&Paging::first(12)))
        }),
    };
    let scene = Memo::new(move |_| explorer.scene());
    let on_pick = Callback::new(move |id: Option<String>| {
        if id != address.get("pick") {
            address.go(address.with(&[("pick", &id.unwrap_or_default())]));
        }
    });
    let head = [
        ui::region(move || explorer.title()),
        ui::search_box("find", "Find a job or group"),
        ui::region(move || explorer.tools()),
        pin::button(PanelKind::Graph),
    ];
    let frame = ui::block("graph-frame", [canvas(scene, on_pick), side::panel(explorer, scene)]);
    ui::headless_panel(
        "Graph",
        vec![ui::block("panel-head", head), frame, ui::region(move || explorer.foot())],
    )
}

fn layer_request(workflow: OpenWorkflow, address: Address) -> Option<Request> {
    let query = JobGraphQuery { data: Some(address.has("data")), ..JobGraphQuery::default() };
    match Layer::of(address) {
        Layer::Groups => None,
        Layer::Group(id) => {
            let offset = OPENED_GROUP.paging(address).offset.and_then(|offset| offset.try_into().ok());
            let query = JobGraphQuery { offset, limit: Some(OPENED_GROUP.size), ..query };
            Some(workflow.get(&format!("/groups/{id}/graph")).query(&query))
        }
        Layer::Around(id) => Some(
            Request::get(format!("/jobs/{id}/graph"))
                .query(&JobGraphQuery { depth: address.parsed("depth"), ..query }),
        ),
    }
}

impl Explorer {
    fn scene(self) -> Option<Scene> {
        let groups = self.groups.read();
        let shows_groups = Layer::of(self.address) == Layer::Groups;
        let mut scene = match shows_groups {
            true => Scene::of_groups(groups.as_ref()?),
            false => Scene::of_jobs(&*self.jobs.get()?, groups.as_ref()?),
        };
        if let Some(wanted) = self.address.get("find") {
            let found = self.found.get();
            let keys: Vec<_> =
                found.iter().flat_map(|page| &page.items).map(|job| format!("g{}", job.group_id)).collect();
            scene.light_matches(&wanted, &keys);
        } else if let Some(path) = self.critical_path.get() {
            let keys: Vec<_> = match shows_groups {
                true => path.groups.iter().map(|id| format!("g{id}")).collect(),
                false => path.job_ids.iter().map(|id| format!("j{id}")).collect(),
            };
            scene.light_path(&keys);
        } else if let Some(key) = self.address.get("pick") {
            scene.pick(&key);
        }
        Some(scene)
    }

    fn title(self) -> AnyView {
        let place = match Layer::of(self.address) {
            Layer::Groups => return ui::block("row start", [ui::h2("Graph")]),
            Layer::Group(id) => self
                .groups
                .read()
                .iter()
                .flat_map(|graph| &graph.groups)
                .find(|group| group.id == id)
                .map(|group| group.name.clone()),
            Layer::Around(id) => self.jobs.get().and_then(|graph| {
                Some(format!(
                    "Around {}",
                    graph.nodes.iter().find(|node| node.key == format!("j{id}"))?.label
                ))
            }),
        };
        let back = ui::local_link(Layer::Groups.href(self.address), false, ui::span("muted", "All groups"));
        ui::block("row start", [back, Icon::Right.view(), ui::h2(place.as_deref().unwrap_or("…"))])
    }

    fn tools(self) -> AnyView {
        let layer = Layer::of(self.address);
        let depth = || ui::segments("depth", &[("", "1 step"), ("2", "2"), ("3", "3")]);
        ui::row([
            ui::optional(matches!(layer, Layer::Around(_)).then(depth)),
            ui::optional(
                (layer != Layer::Groups)
                    .then(|| ui::toggle("data", Button::new("Files and data").icon(Icon::File))),
            ),
            ui::toggle("critical", Button::new("Critical path").icon(Icon::Route)),
        ])
    }

    fn foot(self) -> AnyView {
        let note = |words: &str| ui::block("pager row", [ui::span("", words)]);
        let critical = self.critical_path.state().map(|path| match path {
            Ok(path) => {
                let (jobs, about) =
                    (text::count(path.job_count, "job"), if path.is_estimate { "about " } else { "" });
                note(&format!(
                    "The longest chain has {jobs} and takes {about}{}.",
                    text::duration(path.total_ms)
                ))
            }
            Err(error) => note(&text::sentence(&error.message)),
        });
        let pager = match (Layer::of(self.address), self.jobs.state()) {
            (_, Some(Err(error))) => Some(note(&text::sentence(&error.message))),
            (Layer::Group(_), Some(Ok(graph))) => {
                let offset = OPENED_GROUP.paging(self.address).offset.unwrap_or(0) as u64;
                let count = graph.total_jobs.saturating_sub(offset).min(OPENED_GROUP.size.into());
                Some(OPENED_GROUP.pager(offset, count, graph.total_jobs))
            }
            _ => None,
        };
        ui::all([critical, pager].map(ui::optional))
    }
}
