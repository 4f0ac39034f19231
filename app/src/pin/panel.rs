//! What a panel is called, what tells it from others, and how a board's panels are changed.

use weft_model::access::{Board, Panel, PanelKind};

use super::Figure;
use crate::{
    ApiError,
    api::{Api, Request},
    ui::Form,
};

pub const WIDTH: &str = "width";

/// What a panel shows. It stays the same wherever the panel stands, however wide and under whatever title.
pub fn identity(panel: &Panel) -> String {
    let options: Vec<_> = panel.options.iter().filter(|(name, _)| *name != WIDTH).collect();
    format!("{} {:?} {options:?}", panel.workflow_id, panel.kind)
}

pub fn title(panel: &Panel) -> String {
    let words = match panel.kind {
        PanelKind::Progress => "Progress",
        PanelKind::Graph => "Graph",
        PanelKind::Failures => "Failures",
        PanelKind::Sacct => "Latest steps",
        PanelKind::Plot => Figure::of(panel).map_or("Plot", Figure::name),
    };
    match panel.options.get("of") {
        Some(subject) => format!("{words}: {subject}"),
        None => words.to_owned(),
    }
}

/// Starts from the board as it is now, so that a change from another tab is kept.
pub async fn change(api: Api, id: i64, edit: impl FnOnce(&mut Board)) -> Result<Board, ApiError> {
    let path = format!("/boards/{id}");
    let mut board: Board = api.call(Request::get(&path)).await?;
    edit(&mut board);
    api.call(Request::put(path).json(&board)).await
}

pub fn named(form: &Form) -> Result<String, ApiError> {
    form.text("name").ok_or_else(|| ApiError::local("Give the board a name."))
}
