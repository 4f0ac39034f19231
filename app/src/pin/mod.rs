//! Putting a panel on a board: from the panel's own page, or from the board.

mod figure;
mod panel;

pub use figure::Figure;
use figure::PLOT;
use leptos::prelude::*;
pub use panel::{WIDTH, change, identity, named, title};
use weft_model::{
    WorkflowId,
    access::{Board, Panel, PanelKind},
    records::{Page, Paging},
    views::WorkflowSummary,
};

use crate::{
    ApiError,
    api::{Api, Query, Request},
    open_workflow::OpenWorkflow,
    ui::{self, Button, Dialog, Form, Icon},
    visit,
};

const MOST_CHOICES: i64 = 200;
const PASSED_ON: &str =
    "Whoever the board is shared with can then read this workflow, if you may operate it.";

/// The context of a board's page, whose panels are pinned already.
#[derive(Clone, Copy)]
pub struct OnBoard;

/// A plot's own choices, such as its job.
pub type Options = Vec<(&'static str, String)>;

pub fn panel(workflow_id: WorkflowId, kind: PanelKind, options: Options) -> Panel {
    let options = options.into_iter().filter(|(_, value)| !value.is_empty());
    Panel {
        workflow_id,
        kind,
        title: None,
        options: options.map(|(name, value)| (name.to_owned(), value)).collect(),
    }
}

pub fn plot(workflow_id: WorkflowId, figure: Figure, mut options: Options) -> Panel {
    options.push((PLOT, figure.key().to_owned()));
    panel(workflow_id, PanelKind::Plot, options)
}

/// For a panel of the open workflow.
pub fn button(kind: PanelKind) -> AnyView {
    button_for(panel(OpenWorkflow::current().id, kind, Vec::new()))
}

pub fn button_for(panel: Panel) -> AnyView {
    let is_offered = !visit::is_guest() && use_context::<OnBoard>().is_none();
    let button = Button::new(&format!("Pin “{}” to a board", title(&panel))).icon_only(Icon::Pin).quiet();
    ui::optional(is_offered.then(|| button.opens(move || dialog(panel.clone()))))
}

pub fn dialog(panel: Panel) -> Dialog {
    let (api, user) = (Api::current(), visit::visitor().get().and_then(|visitor| visitor.user.clone()));
    let boards = Query::<Page<Board>>::on_demand(|| {
        let latest = Paging {
            sort_by: Some("updated_at".to_owned()),
            reverse_sort: Some(true),
            ..Paging::first(MOST_CHOICES)
        };
        Some(Request::get("/boards").query(&latest))
    });
    let choice = ui::preview(boards, move |page| {
        // An admin may edit every board, but means their own.
        let own = page.items.iter().filter(|board| board.may_edit && Some(&board.user) == user.as_ref());
        let choices: Vec<_> = own.map(|board| (board.id.to_string(), board.name.clone())).collect();
        match choices.is_empty() {
            true => vec![ui::text_field("name", "Name of a new board", "", "")],
            false => vec![
                ui::select_field("board", "Board", choices),
                ui::text_field("name", "Or a new board", "", ""),
            ],
        }
    });
    let heading = format!("Pin “{}”", title(&panel));
    let work = move |form: Form| {
        let panel = panel.clone();
        async move {
            match form.text("board").and_then(|id| id.parse().ok()).filter(|_| form.text("name").is_none()) {
                Some(id) => add(api, id, panel).await,
                None => {
                    let board = Board { name: named(&form)?, panels: vec![panel], ..Board::default() };
                    api.send(Request::post("/boards").json(&board)).await?;
                    Ok(format!("Pinned to {}.", board.name))
                }
            }
        }
    };
    Dialog::new(&heading, "Pin", vec![choice, ui::paragraph(PASSED_ON)], work)
        .ready_when(move || boards.get().is_some())
}

async fn add(api: Api, board: i64, panel: Panel) -> ui::Outcome {
    let mut is_new = true;
    let board = change(api, board, |board| {
        is_new = board.panels.iter().all(|other| identity(other) != identity(&panel));
        board.panels.extend(is_new.then_some(panel));
    });
    let name = board.await?.name;
    Ok(if is_new { format!("Pinned to {name}.") } else { format!("It is on {name} already.") })
}

fn offered(workflow: WorkflowId) -> Vec<Panel> {
    let kinds = [PanelKind::Progress, PanelKind::Graph, PanelKind::Failures, PanelKind::Sacct];
    let plots = Figure::of_whole_workflows().map(|figure| plot(workflow, figure, Vec::new()));
    kinds.into_iter().map(|kind| panel(workflow, kind, Vec::new())).chain(plots).collect()
}

pub fn add_dialog(board: &Board) -> Dialog {
    let (api, id) = (Api::current(), board.id);
    let workflows = Query::<Page<WorkflowSummary>>::on_demand(|| {
        Some(
            Request::get("/workflow_summaries")
                .query(&Paging { reverse_sort: Some(true), ..Paging::first(MOST_CHOICES) }),
        )
    });
    let fields = ui::preview(workflows, |page| {
        if page.items.is_empty() {
            return vec![ui::notice(ui::Tone::Idle, "There is no workflow yet. Create one first.", None)];
        }
        let workflows = page.items.iter().map(|it| (it.id.to_string(), format!("{} (#{})", it.name, it.id)));
        let kinds = offered(WorkflowId::default()).into_iter().enumerate();
        let kinds = kinds.map(|(position, panel)| (position.to_string(), title(&panel)));
        let fields = [
            ui::select_field("workflow", "Workflow", workflows.collect()),
            ui::select_field("kind", "Panel", kinds.collect()),
        ];
        vec![ui::block("fields", fields)]
    });
    let work = move |form: Form| async move {
        let chosen =
            || offered(form.text("workflow")?.parse().ok()?).into_iter().nth(form.number("kind")? as usize);
        add(api, id, chosen().ok_or_else(|| ApiError::local("Choose a workflow and a panel."))?).await
    };
    Dialog::new("Add a panel", "Add", vec![fields, ui::paragraph(PASSED_ON)], work)
        .ready_when(move || workflows.get().is_some_and(|page| !page.items.is_empty()))
}
