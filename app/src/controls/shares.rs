//! Making, copying and revoking read-only links to a workflow or a board.

use leptos::prelude::*;
use weft_model::{
    access::{Board, Includes, NewShare, Share, ShareFilter},
    records::{Page, Paging},
    views::WorkflowSummary,
};

use crate::{
    api::{Api, Query, Request},
    clock::Clock,
    ui::{self, Button, Dialog, Form, Icon},
};

const LIFETIMES: [(&str, &str); 4] =
    [("604800", "In a week"), ("86400", "In a day"), ("2592000", "In 30 days"), ("", "Never")];
const TICKS: [(&str, &str); 3] =
    [("logs", "Show logs"), ("commands", "Show commands"), ("variables", "Show variables and user data")];

pub fn dialog(workflow: &WorkflowSummary) -> Dialog {
    let lead = "A link opens this view, and the rest of this workflow, live and without an account. It can change nothing.";
    link_dialog(&workflow.name, lead, ShareFilter { workflow_id: Some(workflow.id), board_id: None })
}

pub fn board_dialog(board: &Board) -> Dialog {
    let lead = "A link opens this board, and its workflows that you may operate, live and without an account. It can change nothing.";
    link_dialog(&board.name, lead, ShareFilter { workflow_id: None, board_id: Some(board.id) })
}

fn ticks(Includes { logs, commands, variables }: Includes) -> [bool; 3] {
    [logs, commands, variables]
}

pub fn includes_fields(includes: Includes) -> AnyView {
    let fields = TICKS.into_iter().zip(ticks(includes));
    ui::block(
        "stack tight",
        fields.map(|((name, label), is_ticked)| ui::ticked_field(name, label, is_ticked)),
    )
}

pub fn includes_of(form: &Form) -> Includes {
    let [logs, commands, variables] = TICKS.map(|(name, _)| form.is_ticked(name));
    Includes { logs, commands, variables }
}

/// Such as `logs` and `commands`.
pub fn included(includes: Includes) -> Vec<&'static str> {
    TICKS
        .into_iter()
        .zip(ticks(includes))
        .filter_map(|((name, _), is_ticked)| is_ticked.then_some(name))
        .collect()
}

fn link_dialog(name: &str, lead: &str, subject: ShareFilter) -> Dialog {
    let (api, location, ShareFilter { workflow_id, board_id }) =
        (Api::current(), window().location(), subject.clone());
    let address = location.pathname().unwrap_or_default() + &location.search().unwrap_or_default();
    let page = address.strip_prefix(&api.href("")).map(str::to_owned);
    let shares = Query::<Page<Share>>::calm(move || {
        let newest = Paging { reverse_sort: Some(true), ..Paging::first(20) };
        Some(Request::get("/shares").query(&subject).query(&newest))
    });
    let body = vec![
        ui::paragraph(lead),
        includes_fields(Includes::default()),
        ui::chosen_field("lifetime", "Expires", &LIFETIMES, LIFETIMES[0].0),
        ui::preview(shares, |page| page.items.iter().map(share_view).collect()),
    ];
    let work = move |form: Form| {
        let share = NewShare {
            workflow_id,
            board_id,
            page: page.clone(),
            includes: includes_of(&form),
            expires_in_seconds: form.number("lifetime").map(u64::from),
        };
        let making = api.send(Request::post("/shares").json(&share));
        async move { making.await.map(|_| "Made a link.".to_owned()) }
    };
    Dialog::new(&format!("Share {name}"), "Make a link", body, work).staying_open()
}

pub fn url(share: &Share) -> String {
    let here = || window().location().origin().unwrap_or_default() + &Api::current().href(&share.path);
    share.url.clone().unwrap_or_else(here)
}

fn share_view(share: &Share) -> AnyView {
    let (api, id) = (Api::current(), share.id);
    let revoke = Button::new("Revoke this link").icon_only(Icon::Trash).quiet().on_click(move || {
        ui::act(async move {
            api.send(Request::delete(format!("/shares/{id}"))).await.map(|_| "Revoked the link.".to_owned())
        });
    });
    let shown: String = included(share.includes).iter().map(|name| format!(" · {name}")).collect();
    let end = share
        .expires_at
        .map_or("never expires".to_owned(), |end| format!("until {}", Clock::current().moment(end)));
    let caption = ui::span("caption", &format!("Opens {} · by {} · {end}{shown}", share.page, share.user));
    ui::block("share", [ui::row([ui::copy_field("Link", &url(share)), revoke]), caption])
}
