//! The list of boards.

use leptos::prelude::*;
use weft_model::{access::Board, records::Page};

use super::changes;
use crate::{
    api::{Api, Query, Request},
    clock::Clock,
    dead_ends, text,
    ui::{self, Button, Column, Icon, Listing, Table},
    visit,
};

const LISTING: Listing = Listing::sorted_by("name");

pub fn boards() -> AnyView {
    dead_ends::for_members(|| {
        let address = visit::begin_page("Boards");
        let boards =
            Query::<Page<Board>>::calm(move || Some(Request::get("/boards").query(&LISTING.paging(address))));
        let lead = ui::span("", "Panels of several workflows on one page, for a team or a wall.");
        let new = Button::new("New board").icon(Icon::Plus).primary().opens(changes::create);
        ui::stack([
            ui::page_head([ui::h1("Boards"), ui::nothing()], vec![lead], vec![new]),
            ui::headless_panel("Boards", vec![boards.show(table)]),
        ])
    })
}

fn table(page: &Page<Board>) -> AnyView {
    if page.total_count == 0 {
        let advice = "Press the pin on a workflow's graph, failures, charts or steps, or make a board here.";
        return ui::empty(Icon::Board, "No boards yet", advice, None);
    }
    let (api, clock) = (Api::current(), Clock::current());
    Table::paged("Boards", page, LISTING)
        .column(Column::new("Name").sorted_by("name"), &|board| {
            let name = ui::link(api.href(&format!("/boards/{}", board.id)), ui::span("strong", &board.name));
            ui::block("two-lines", [name, ui::span("", &contents(board))])
        })
        .text(Column::new("Owner"), &|board| board.user.clone())
        .text(Column::new("Groups").minor(), &|board| text::listed(&board.access_groups))
        .column(Column::number("Changed").sorted_by("updated_at").minor(), &|board| {
            ui::span("muted", &clock.ago(board.updated_at))
        })
        .view()
}

pub fn contents(board: &Board) -> String {
    let [panels, workflows] = [board.panels.len(), board.workflows().len()].map(|count| count as u64);
    match panels {
        0 => "No panels".to_owned(),
        _ => format!("{} of {}", text::count(panels, "panel"), text::count(workflows, "workflow")),
    }
}
