//! A new workflow: its spec in an editor, checked and previewed before anything is stored.

use leptos::prelude::*;
use weft_model::{
    GroupId, JobId, JobStatus,
    diagnostics::{Diagnostic, GroupPreview, SpecReport},
    records::{SpecOutcome, SpecUpload, UploadedFile},
    views::{Group, GroupGraph, WorkflowSummary},
};

use super::{
    draft::{Draft, TextFile},
    editor::{Editor, tone_of},
    examples,
};
use crate::{
    ApiError,
    address::{Address, Navigator},
    api::{Api, Query, Request},
    controls, dead_ends,
    graph::{self, Scene},
    text,
    ui::{self, Button, Debouncer, Dialog, Dialogs, Icon},
    visit,
};

/// A longer file would make typing slow, so it is checked but not shown.
const LONGEST_SHOWN: usize = 1 << 20;
const MOST_PROBLEMS: usize = 50;

#[derive(Clone, Copy)]
struct Workbench {
    draft: Draft,
    address: Address,
    editor: Editor,
    check: Query<SpecOutcome>,
    is_creating: RwSignal<bool>,
}

pub fn new_workflow() -> AnyView {
    dead_ends::for_members(|| {
        let (address, draft) = (visit::begin_page("New workflow"), Draft::current());
        let (settled, debouncer) = (RwSignal::new(None), Debouncer::default());
        Effect::new(move || {
            draft.files.track();
            debouncer.run(move || settled.set(upload(&draft.files.read(), true)));
        });
        let check = Query::on_demand(move || settled.get());
        let bench =
            Workbench { draft, address, editor: Editor::default(), check, is_creating: RwSignal::new(false) };
        let lead = ui::span("", "The spec is checked as you type. Nothing is stored until you create it.");
        let head = ui::page_head(
            [ui::h1("New workflow"), ui::nothing()],
            vec![lead],
            vec![ui::region(move || bench.buttons())],
        );
        ui::stack([head, ui::block("workbench", [bench.editor_panel(), bench.outcome()])])
    })
}

fn upload(files: &[TextFile], dry_run: bool) -> Option<Request> {
    let uploaded = |file: &TextFile| UploadedFile {
        name: file.name.clone(),
        text: Some(file.text.clone()),
        base64: None,
    };
    let (spec, others) = files.split_first().filter(|(spec, _)| !spec.text.trim().is_empty())?;
    let upload = SpecUpload {
        spec: uploaded(spec),
        value_files: others.iter().map(uploaded).collect(),
        dry_run,
        ..SpecUpload::default()
    };
    Some(Request::post("/specs").json(&upload))
}

impl Workbench {
    /// The position of the file in the editor.
    fn open_file(self) -> usize {
        let name = self.address.get("file");
        self.draft.files.read().iter().position(|file| Some(&file.name) == name.as_ref()).unwrap_or(0)
    }

    fn editor_panel(self) -> AnyView {
        let files = self.draft.files;
        let text = Memo::new(move |_| files.read()[self.open_file()].text.clone());
        let problems = Memo::new(move |_| {
            let (name, outcome) = (files.read()[self.open_file()].name.clone(), self.check.get());
            let all = outcome.iter().flat_map(|outcome| &outcome.report.diagnostics);
            all.filter(|problem| problem.file == name).take(MOST_PROBLEMS).cloned().collect()
        });
        let fits = move || text.read().len() <= LONGEST_SHOWN;
        let editor = ui::keyed(
            move || Some(fits().to_string()),
            move |_| match fits() {
                true => self.editor.view(text, problems, move |typed| {
                    let position = self.open_file();
                    files.write()[position].text = typed;
                }),
                false => ui::empty(
                    Icon::File,
                    "Too long to edit here",
                    "It is checked all the same. To change it, drop it again.",
                    None,
                ),
            },
        );
        let head = [ui::region(move || self.file_tabs()), self.draft.file_picker("Choose files")];
        ui::headless_panel("Editor", vec![ui::block("panel-head", head), editor])
    }

    fn file_tabs(self) -> AnyView {
        let (open, files) = (self.open_file(), self.draft.files);
        let names: Vec<_> = files.read().iter().map(|file| file.name.clone()).collect();
        let tabs = names.iter().enumerate().map(|(position, name)| {
            ui::local_link(
                self.address.with(&[("file", if position == 0 { "" } else { name })]),
                position == open,
                name.clone().into_any(),
            )
        });
        let remove = match open {
            0 => Button::new("Start over").quiet().on_click(move || self.draft.clear()),
            _ => Button::new("Remove this file").quiet().on_click(move || _ = files.write().remove(open)),
        };
        let is_blank = names.len() == 1 && files.read()[0].text.is_empty();
        ui::all([ui::block("segments start", tabs), ui::optional((!is_blank).then_some(remove))])
    }

    fn buttons(self) -> AnyView {
        let outcome = self.check.get().filter(|outcome| outcome.report.valid && !self.is_creating.get());
        let may_start = visit::visitor().get().is_some_and(|visitor| visitor.may_use_server);
        let can_submit = may_start
            && outcome.as_ref().is_some_and(|outcome| outcome.report.summary.slurm_scheduler_count > 0);
        let can_run = may_start && visit::server().get().is_some_and(|server| server.has_worker);
        let button =
            |button: Button, next| button.disabled(outcome.is_none()).on_click(move || self.create(next));
        let run = Button::new("Run").icon(Icon::Play);
        ui::all([
            button(if may_start { Button::new("Create") } else { Button::new("Create").primary() }, None),
            ui::optional(
                can_run
                    .then(|| button(if can_submit { run } else { run.primary() }, Some(controls::runs::run))),
            ),
            ui::optional(can_submit.then(|| {
                button(Button::new("Submit").icon(Icon::Server).primary(), Some(controls::slurm::submit))
            })),
        ])
    }

    /// Stores the workflow, goes to its page, and there asks the question `next`.
    fn create(self, next: Option<fn(&WorkflowSummary) -> Dialog>) {
        let (api, navigator, dialogs) = (Api::current(), Navigator::current(), Dialogs::current());
        let Some(request) = upload(&self.draft.files.read(), false) else { return };
        self.is_creating.set(true);
        ui::act(async move {
            let outcome = api
                .call::<SpecOutcome>(request)
                .await
                .inspect_err(|_| _ = self.is_creating.try_set(false))?;
            let workflow = outcome.workflow.ok_or_else(|| ApiError::local("The server stored nothing."))?;
            let summary = api
                .call::<WorkflowSummary>(Request::get(format!("/workflows/{}/summary", workflow.id)))
                .await;
            navigator.open(api.workflow_href(workflow.id, "", &[]));
            self.draft.clear();
            if let Some((next, summary)) = next.zip(summary.ok()) {
                dialogs.open(move || next(&summary));
            }
            Ok(format!("Created {}.", workflow.name))
        });
    }

    fn outcome(self) -> AnyView {
        let verdict = ui::region(move || match self.check.state() {
            Some(Ok(outcome)) => {
                ui::optional((!outcome.report.diagnostics.is_empty()).then(|| self.problems(&outcome.report)))
            }
            Some(Err(error)) => ui::notice(ui::Tone::Bad, &error.message, None),
            None if self.draft.files.read()[0].text.trim().is_empty() => examples::panel(self.draft),
            None => ui::loading(),
        });
        let valid = move || self.check.get().filter(|outcome| outcome.report.valid);
        let preview = ui::keyed(
            move || valid().map(|_| String::new()),
            move |_| {
                let scene = Memo::new(move |_| Some(Scene::of_plan(&previewed_graph(&valid()?.report))));
                let totals = ui::region(move || ui::optional(valid().map(|outcome| totals(&outcome.report))));
                ui::headless_panel(
                    "Preview",
                    vec![totals, ui::block("graph-frame", [graph::canvas(scene, Callback::new(|_| ()))])],
                )
            },
        );
        ui::stack([verdict, preview])
    }

    fn problems(self, report: &SpecReport) -> AnyView {
        let counts = [(report.errors.len(), "error"), (report.warnings.len(), "warning")];
        let words: Vec<_> = counts
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, noun)| text::count(*count as u64, noun))
            .collect();
        let problems =
            ui::all(report.diagnostics.iter().take(MOST_PROBLEMS).map(|problem| self.problem(problem)));
        ui::headless_panel(
            "Problems",
            vec![ui::block("panel-head", [ui::h2(&words.join(" and "))]), problems],
        )
    }

    fn problem(self, problem: &Diagnostic) -> AnyView {
        let (tone, (before, marked, after)) = (tone_of(problem), problem.marked_parts());
        let (file, line, column) = (problem.file.clone(), problem.line, problem.column);
        let place = Button::new(&problem.place()).quiet().on_click(move || {
            self.address.amend(self.address.with(&[("file", &file)]));
            request_animation_frame(move || _ = self.editor.go_to(line, column));
        });
        let icon = if tone == ui::Tone::Bad { Icon::Failed } else { Icon::Alert };
        let title = ui::block(
            "row title",
            [
                ui::marked(tone, icon, ""),
                view! { <h3>{ui::worded(&problem.message)}</h3> }.into_any(),
                ui::block("end", [place]),
            ],
        );
        let [before, marked, after] = [before.trim_start(), marked, after].map(str::to_owned);
        let source = (line > 0).then(|| view! { <pre>{before}<mark>{marked}</mark>{after}</pre> }.into_any());
        let help = problem.help.as_deref().map(ui::advice);
        view! { <div class="problem" data-tone=tone.name()>{vec![title, ui::optional(source), ui::optional(help)]}</div> }.into_any()
    }
}

fn totals(report: &SpecReport) -> AnyView {
    let summary = &report.summary;
    let counts = [
        ("Jobs", summary.job_count),
        ("Groups", report.groups.len() as u64),
        ("Files", summary.file_count),
        ("Slurm schedulers", summary.slurm_scheduler_count),
    ];
    let head = ui::block(
        "panel-head",
        [ui::h2(&summary.workflow_name), ui::marked(ui::Tone::Good, Icon::Done, "Valid")],
    );
    ui::all([head, ui::figures(counts.map(|(name, count)| (name, text::number(count))).into())])
}

fn previewed_graph(report: &SpecReport) -> GroupGraph {
    let group = |(group, id): (&GroupPreview, i64)| Group {
        id: GroupId(id),
        name: group.name.clone(),
        counts: [(JobStatus::Uninitialized, group.job_count.into())].into_iter().collect(),
        parameter_names: group.parameter_names.clone(),
        first_job_id: JobId::default(),
        mean_exec_ms: None,
    };
    let edges =
        report.group_edges.iter().map(|(from, to)| [from, to].map(|position| GroupId((*position).into())));
    GroupGraph { groups: report.groups.iter().zip(0..).map(group).collect(), edges: edges.collect() }
}
