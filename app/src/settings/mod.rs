//! The pages for a team: tokens, share links, groups and users.

mod groups;
mod links;
mod tokens;
mod users;

use leptos::prelude::*;
use leptos_router::hooks::use_params_map;
pub use users::own_password;

use crate::{
    api::{Api, Request},
    dead_ends,
    ui::{self, Button, Dialog, Icon},
    visit,
};

pub struct Tab {
    pub path: &'static str,
    pub label: &'static str,
    pub icon: Icon,
    page: fn() -> AnyView,
}

const TABS: [Tab; 4] = [
    Tab { path: "tokens", label: "Tokens", icon: Icon::Key, page: tokens::page },
    Tab { path: "links", label: "Share links", icon: Icon::Link, page: links::page },
    Tab { path: "groups", label: "Groups", icon: Icon::Users, page: groups::page },
    Tab { path: "users", label: "Users", icon: Icon::User, page: users::page },
];

impl Tab {
    pub fn href(&self) -> String {
        Api::current().href(&format!("/settings/{}", self.path))
    }
}

/// Those that the visitor may open.
pub fn tabs() -> impl Iterator<Item = &'static Tab> {
    let is_admin = visit::is_admin();
    TABS.iter().filter(move |tab| is_admin || tab.path != "users")
}

pub fn settings() -> AnyView {
    dead_ends::for_members(|| {
        let parameters = use_params_map();
        let chosen = move || parameters.read().get("section").unwrap_or_else(|| TABS[0].path.to_owned());
        let bar = ui::region(move || {
            let links = tabs().map(|tab| {
                view! { <a href=tab.href() aria-current=(tab.path == chosen()).then_some("page")>{tab.label}</a> }.into_any()
            });
            view! { <nav class="tabs" aria-label="Settings">{ui::all(links)}</nav> }.into_any()
        });
        let page = ui::keyed(
            move || Some(chosen()),
            |path| match TABS.iter().find(|tab| tab.path == path) {
                Some(tab) => {
                    visit::begin_page(tab.label);
                    (tab.page)()
                }
                None => dead_ends::no_such_tab(),
            },
        );
        ui::stack([ui::h1("Settings"), bar, page])
    })
}

/// The button in a row that deletes `path`, after asking.
fn removal(verb: &'static str, name: &str, consequence: &'static str, path: String) -> AnyView {
    let (api, label) = (Api::current(), format!("{verb} {name}"));
    Button::new(&label).icon_only(Icon::Trash).quiet().opens(move || {
        let request = Request::delete(&path);
        let work = move |_| {
            let deleting = api.send(request.clone());
            async move { deleting.await.map(|_| "Done.".to_owned()) }
        };
        Dialog::new(&format!("{label}?"), verb, vec![ui::paragraph(consequence)], work).destructive()
    })
}
