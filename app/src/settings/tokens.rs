//! Personal tokens.

use leptos::prelude::*;
use weft_model::{
    access::{ApiToken, NewToken, TokenFilter},
    records::Page,
};

use super::removal;
use crate::{
    ApiError,
    address::Address,
    api::{Api, Query, Request},
    clock::Clock,
    ui::{self, Button, Column, Dialog, Form, Icon, Listing, Table, Tone},
    visit,
};

const LISTING: Listing = Listing::sorted_by("-id");
const LIFETIMES: [(&str, &str); 5] = [
    ("86400", "In a day"),
    ("2592000", "In 30 days"),
    ("7776000", "In 90 days"),
    ("31536000", "In a year"),
    ("", "Never"),
];

pub fn page() -> AnyView {
    let address = Address::current();
    let tokens = Query::<Page<ApiToken>>::calm(move || {
        let filter = TokenFilter { all_users: address.has("everyone").then_some(true) };
        Some(Request::get("/tokens").query(&filter).query(&LISTING.paging(address)))
    });
    let whose = visit::is_admin()
        .then(|| ui::region(|| ui::segments("everyone", &[("", "Mine"), ("1", "Everyone's")])));
    let new = Button::new("New token").icon(Icon::Plus).primary().opens(create);
    ui::panel("Tokens", vec![ui::optional(whose), new], tokens.show(table))
}

fn table(page: &Page<ApiToken>) -> AnyView {
    if page.total_count == 0 {
        let advice = "A token stands for you in a script or a worker, which takes it from `WEFT_TOKEN`.";
        return ui::empty(Icon::Key, "No tokens", advice, None);
    }
    let clock = Clock::current();
    let reach = |token: &ApiToken| match (token.workflow_id, token.is_read_only) {
        (None, false) => "Everything".to_owned(),
        (None, true) => "Read-only".to_owned(),
        (Some(id), false) => format!("Workflow {id}"),
        (Some(id), true) => format!("Workflow {id}, read-only"),
    };
    let or_never = |words: Option<String>| words.unwrap_or_else(|| "Never".to_owned());
    Table::paged("Tokens", page, LISTING)
        .column(Column::new("Name").sorted_by("name"), &|token| ui::span("strong", &token.name))
        .text(Column::new("User").minor(), &|token| token.user.clone())
        .text(Column::new("Opens"), &reach)
        .text(Column::new("Last used").sorted_by("last_used_at").minor(), &|token| {
            or_never(token.last_used_at.map(|moment| clock.ago(moment)))
        })
        .text(Column::new("Expires").sorted_by("expires_at").minor(), &|token| {
            or_never(token.expires_at.map(|moment| clock.moment(moment)))
        })
        .column(Column::actions(), &|token| {
            let consequence = "Scripts, streams and workers that use it are cut off.";
            removal("Revoke", &token.name, consequence, format!("/tokens/{}", token.id))
        })
        .view()
}

fn create() -> Dialog {
    let (api, made) = (Api::current(), RwSignal::new(None::<String>));
    let content = ui::keyed(
        move || Some(made.read().is_some().to_string()),
        move |_| match made.get() {
            Some(token) => ui::stack([
                ui::alert(
                    Tone::Good,
                    "Copy it now: it is shown only once. Commands take it from `WEFT_TOKEN`.",
                ),
                ui::row([ui::copy_field("Token", &token)]),
            ]),
            None => fields(),
        },
    );
    let work = move |form: Form| async move {
        let workflow = form.text("workflow").map(|id| id.trim_start_matches('#').parse());
        let request = NewToken {
            name: form.text("name").ok_or_else(|| ApiError::local("Give the token a name."))?,
            workflow_id: workflow
                .transpose()
                .map_err(|_| ApiError::local("Give the workflow's number, or leave it blank."))?,
            is_read_only: form.is_ticked("read_only"),
            expires_in_seconds: form.number("lifetime").map(u64::from),
        };
        let token: ApiToken = api.call(Request::post("/tokens").json(&request)).await?;
        made.try_set(token.token);
        Ok(format!("Made the token {}.", token.name))
    };
    Dialog::new("New token", "Make it", vec![content], work)
        .staying_open()
        .ready_when(move || made.read().is_none())
}

fn fields() -> AnyView {
    let limits = [
        ui::chosen_field("lifetime", "Expires", &LIFETIMES, LIFETIMES[2].0),
        ui::text_field("workflow", "Only for workflow number", "", "Blank opens all of yours."),
    ];
    ui::stack([
        ui::text_field("name", "Name", "", "What it is for."),
        ui::block("fields", limits),
        ui::check_field("read_only", "Let it change nothing", None),
    ])
}
