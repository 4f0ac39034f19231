//! Changing a board, and the dialogs that ask how.

use leptos::prelude::*;
use weft_model::access::{Board, Panel};

use crate::{
    address::Navigator,
    api::{Api, Request},
    controls::{self, grants::known_groups, shares},
    pin::{WIDTH, change, identity, named},
    ui::{self, Dialog, Form},
};

/// What can be done to one panel.
#[derive(Clone, Debug, PartialEq)]
pub enum Edit {
    /// To the place of the panel with this identity.
    MoveTo(String),
    Shift(isize),
    Widen(&'static str),
    Rename(Option<String>),
    Unpin,
}

impl Edit {
    pub fn apply(self, panels: &mut Vec<Panel>, to: &str) {
        let position = |wanted: &str| panels.iter().position(|panel| identity(panel) == wanted);
        let Some(own) = position(to) else { return };
        let target = match self {
            Self::MoveTo(other) => position(&other).unwrap_or(own),
            Self::Shift(steps) => own.saturating_add_signed(steps).min(panels.len() - 1),
            Self::Widen(width) => {
                panels[own].options.insert(WIDTH.to_owned(), width.to_owned());
                own
            }
            Self::Rename(title) => {
                panels[own].title = title;
                own
            }
            Self::Unpin => return panels.retain(|panel| identity(panel) != to),
        };
        let panel = panels.remove(own);
        panels.insert(target, panel);
    }
}

pub fn create() -> Dialog {
    let (api, navigator) = (Api::current(), Navigator::current());
    let work = move |form: Form| async move {
        let board = Board { name: named(&form)?, ..Board::default() };
        let board: Board = api.call(Request::post("/boards").json(&board)).await?;
        navigator.open(api.href(&format!("/boards/{}", board.id)));
        Ok(format!("Made {}.", board.name))
    };
    Dialog::new("New board", "Make it", vec![ui::text_field("name", "Name", "", "")], work)
}

pub fn rename(board: &Board) -> Dialog {
    let (api, id) = (Api::current(), board.id);
    let work = move |form: Form| async move {
        let name = named(&form)?;
        change(api, id, |board| board.name = name).await.map(|_| "Renamed the board.".to_owned())
    };
    Dialog::new("Rename the board", "Rename", vec![ui::text_field("name", "Name", &board.name, "")], work)
}

pub fn share_with_groups(board: &Board) -> Dialog {
    let (api, id, groups, present) = (Api::current(), board.id, known_groups(), board.access_groups.clone());
    let is_ticked = present.clone();
    let names = Memo::new(move |_| {
        let mut names: Vec<_> = groups.get()?.into_iter().map(|group| group.name).collect();
        names.extend(present.iter().cloned());
        names.sort();
        names.dedup();
        Some(names)
    });
    let field = |name: &String| format!("group {name}");
    let choices = ui::region(move || match names.get() {
        None => ui::loading(),
        Some(names) if names.is_empty() => controls::grants::no_groups(),
        Some(names) => ui::block(
            "stack tight",
            names.iter().map(|name| ui::ticked_field(&field(name), name, is_ticked.contains(name))),
        ),
    });
    let body = vec![
        ui::paragraph("Their members see the board and, read-only, its workflows that you may operate."),
        choices,
        ui::span("caption", "Where they have no other access"),
        shares::includes_fields(board.includes),
    ];
    let work = move |form: Form| async move {
        let chosen = names.get_untracked().into_iter().flatten().filter(|name| form.is_ticked(&field(name)));
        let (chosen, includes) = (chosen.collect(), shares::includes_of(&form));
        change(api, id, |board| (board.access_groups, board.includes) = (chosen, includes)).await?;
        Ok("Saved.".to_owned())
    };
    Dialog::new(&format!("Share {} with groups", board.name), "Save", body, work)
        .ready_when(move || names.read().as_ref().is_some_and(|names| !names.is_empty()))
}

pub fn delete(board: &Board) -> Dialog {
    let (api, navigator, id) = (Api::current(), Navigator::current(), board.id);
    let work = move |_| async move {
        api.send(Request::delete(format!("/boards/{id}"))).await?;
        navigator.open(api.href("/boards"));
        Ok("Deleted the board.".to_owned())
    };
    let body = vec![ui::paragraph("Its links end. Its workflows stay as they are.")];
    Dialog::new(&format!("Delete {}?", board.name), "Delete", body, work).destructive()
}

#[cfg(test)]
mod tests {
    use weft_model::{WorkflowId, access::PanelKind};

    use super::*;

    #[test]
    fn a_panel_moves_within_the_board_and_keeps_its_identity() {
        let panel = |id| Panel {
            workflow_id: WorkflowId(id),
            kind: PanelKind::Graph,
            title: None,
            options: Default::default(),
        };
        let mut panels = vec![panel(1), panel(2), panel(3)];
        let mut after = |edit: Edit, id| {
            edit.apply(&mut panels, &identity(&panel(id)));
            panels.iter().map(|panel| panel.workflow_id.0).collect::<Vec<_>>()
        };
        assert_eq!(after(Edit::Shift(-1), 1), [1, 2, 3]);
        assert_eq!(after(Edit::Shift(1), 3), [1, 2, 3]);
        assert_eq!(after(Edit::Widen("full"), 1), [1, 2, 3]);
        assert_eq!(after(Edit::MoveTo(identity(&panel(3))), 1), [2, 3, 1]);
        assert_eq!(after(Edit::Shift(-1), 1), [2, 1, 3]);
        assert_eq!(after(Edit::Unpin, 9), [2, 1, 3]);
        assert_eq!(after(Edit::Unpin, 1), [2, 3]);
    }
}
