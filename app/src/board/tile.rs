//! The frame of a panel on a board: its place, its title, and the tools that arrange it.

use leptos::{ev, prelude::*, task::spawn_local};
use weft_model::{
    WorkflowId,
    access::{Panel, PanelKind},
};

use super::{changes::Edit, page::OpenBoard, panels};
use crate::{
    api::{Api, Live},
    open_workflow::OpenWorkflow,
    pin::{self, WIDTH, change, identity},
    ui::{self, Button, Dialog, Form, Icon, Toasts},
};

/// Of a row, from the narrowest.
const WIDTHS: [&str; 4] = ["third", "half", "two-thirds", "full"];

/// A position in [`WIDTHS`].
fn width(panel: &Panel) -> usize {
    let chosen = WIDTHS.iter().position(|width| panel.options.get(WIDTH).is_some_and(|own| own == width));
    chosen.unwrap_or(if matches!(panel.kind, PanelKind::Progress | PanelKind::Plot) { 1 } else { 3 })
}

#[derive(Clone, Copy)]
struct Tile {
    board: OpenBoard,
    panel: Memo<Panel>,
    /// Its workflow's, once that is known.
    name: RwSignal<Option<String>>,
}

pub fn view(board: OpenBoard, own: String) -> AnyView {
    let find = move || board.board.read().panels.iter().find(|panel| identity(panel) == own).cloned();
    let Some(first) = find() else { return ui::nothing() };
    let id = first.workflow_id;
    let panel =
        Memo::new(move |last: Option<&Panel>| find().or(last.cloned()).unwrap_or_else(|| first.clone()));
    let tile = Tile { board, panel, name: RwSignal::new(None) };
    let is_shown = is_in_stream(board, id);
    let content = ui::keyed(
        move || Some(is_shown.get().to_string()),
        move |_| match is_shown.get() {
            true => OpenWorkflow::load(
                id,
                move |first, access| tile.shown(OpenWorkflow::new(first, access, board.news)),
                move |_| tile.absent(),
            ),
            false => tile.absent(),
        },
    );
    let own = move || identity(&panel.read_untracked());
    let pick_up = move |event: ev::DragEvent| {
        if let Some(data) = event.data_transfer().filter(|_| board.is_arranging.get_untracked()) {
            // Firefox starts no drag without data.
            _ = data.set_data("application/x-weft-panel", "");
            board.dragged.set(Some(own()));
        }
    };
    let put_down = move |event: ev::DragEvent| {
        if let Some(dragged) = board.dragged.write().take() {
            event.prevent_default();
            edit(board, dragged, Edit::MoveTo(own()));
        }
    };
    view! {
        <div
            class="tile"
            class:dragged=move || board.dragged.read().as_ref().is_some_and(|dragged| *dragged == own())
            data-width=move || WIDTHS[width(&panel.read())]
            draggable=move || board.is_arranging.get().then_some("true")
            on:dragstart=pick_up
            on:dragover=move |event| _ = board.dragged.read_untracked().is_some().then(|| event.prevent_default())
            on:drop=put_down
            on:dragend=move |_| board.dragged.set(None)
        >
            {content}
        </div>
    }
    .into_any()
}

/// The board's stream leaves out a workflow that is deleted, or that the visitor may not see.
fn is_in_stream(board: OpenBoard, id: WorkflowId) -> Memo<bool> {
    Memo::new(move |last| match &*board.news.read() {
        Some(news) if news.workflows.iter().any(|workflow| workflow.id == id) => true,
        Some(news) if news.is_reset || news.deleted.contains(&id) => false,
        _ => last.copied().unwrap_or(true),
    })
}

/// Only a refusal is worth a message: the board itself shows a success.
fn edit(board: OpenBoard, panel: String, edit: Edit) {
    let (api, live, toasts) = (Api::current(), Live::current(), Toasts::current());
    board.keep_focus();
    spawn_local(async move {
        let changing = change(api, board.id, |board| edit.apply(&mut board.panels, &panel));
        if let Err(error) = live.during(changing).await {
            toasts.show(Err(error));
        }
    });
}

impl Tile {
    fn title(self) -> String {
        let panel = self.panel.read();
        panel.title.clone().unwrap_or_else(|| pin::title(&panel))
    }

    fn shown(self, workflow: OpenWorkflow) -> AnyView {
        provide_context(workflow);
        let panel = self.panel.get_untracked();
        let (href, name) =
            (panels::source(workflow, &panel), Memo::new(move |_| workflow.summary.read().name.clone()));
        self.name.set(Some(name.get_untracked()));
        let heading = ui::region(move || {
            let link = view! { <h2><a href=href.clone()>{name.get()}</a></h2> }.into_any();
            ui::block("tile-title", [link, ui::span("muted", &self.title())])
        });
        self.frame(heading, panels::body(workflow, &panel))
    }

    fn absent(self) -> AnyView {
        let name = format!("Workflow {}", self.panel.read_untracked().workflow_id);
        let heading =
            ui::region(move || ui::block("tile-title", [ui::h2(&name), ui::span("muted", &self.title())]));
        let advice = "The workflow was deleted, or is not shared with you.";
        self.frame(heading, ui::empty(Icon::Lock, "Not available", advice, None))
    }

    fn frame(self, heading: AnyView, body: AnyView) -> AnyView {
        let label = move || {
            let id = self.panel.read().workflow_id;
            format!("{} of {}", self.title(), self.name.get().unwrap_or_else(|| format!("workflow {id}")))
        };
        let tools = ui::region(move || ui::optional(self.board.is_arranging.get().then(|| self.tools())));
        // Not a landmark: two workflows may well have one name.
        view! { <div class="panel" role="group" aria-label=label>{ui::block("panel-head", [heading, tools])}{body}</div> }
            .into_any()
    }

    fn tools(self) -> AnyView {
        let (board, panel) = (self.board, self.panel.get());
        let (own, width) = (identity(&panel), width(&panel));
        let tool = |label: &str, icon: Icon, change: Edit| {
            let own = own.clone();
            Button::new(label)
                .icon_only(icon)
                .quiet()
                .on_click(move || edit(board, own.clone(), change.clone()))
        };
        let widen = |position: usize| Edit::Widen(WIDTHS[position.min(WIDTHS.len() - 1)]);
        let widths = [
            tool("Narrower", Icon::Minus, widen(width.saturating_sub(1))),
            tool("Wider", Icon::Plus, widen(width + 1)),
        ];
        let tools = [
            tool("Move earlier", Icon::Left, Edit::Shift(-1)),
            tool("Move later", Icon::Right, Edit::Shift(1)),
            ui::block("row wide-only", widths),
            Button::new("Rename the panel")
                .icon_only(Icon::Edit)
                .quiet()
                .opens(move || rename(board.id, &panel)),
            tool("Unpin", Icon::Trash, Edit::Unpin),
        ];
        ui::block("row tile-tools", tools)
    }
}

fn rename(board: i64, panel: &Panel) -> Dialog {
    let (api, own) = (Api::current(), identity(panel));
    let hint = format!("Blank gives “{}”.", pin::title(panel));
    let field = ui::text_field("title", "Title", panel.title.as_deref().unwrap_or_default(), &hint);
    let work = move |form: Form| {
        let own = own.clone();
        async move {
            change(api, board, |board| Edit::Rename(form.text("title")).apply(&mut board.panels, &own))
                .await?;
            Ok("Renamed the panel.".to_owned())
        }
    };
    Dialog::new("Rename the panel", "Rename", vec![field], work)
}
