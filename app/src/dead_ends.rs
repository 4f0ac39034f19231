//! What stands in for a page that cannot be shown.

use leptos::prelude::*;

use crate::{
    api::Api,
    ui::{self, Button, Icon},
    visit,
};

/// Keeps the elements of one page from being reused for the next.
pub fn fresh(page: fn() -> AnyView) -> AnyView {
    ui::keyed(|| Some(String::new()), move |_| page())
}

/// A page that means nothing to the holder of a share link.
pub fn for_members(page: fn() -> AnyView) -> AnyView {
    match visit::is_guest() {
        true => {
            fresh(|| dead_end(403, "This was not shared", "A link opens only its own workflow or board."))
        }
        false => fresh(page),
    }
}

pub fn not_found() -> AnyView {
    fresh(|| {
        dead_end(404, "No such page", "The link may be mistyped, or what it led to may have been deleted.")
    })
}

pub fn no_such_tab() -> AnyView {
    visit::set_status(404);
    ui::empty(Icon::Search, "No such page", "Choose one of the tabs above.", None)
}

pub fn dead_end(status: u16, title: &str, advice: &str) -> AnyView {
    visit::set_title(title);
    visit::set_status(status);
    let home = Button::new("Go to the workflows").link(Api::current().href("/"));
    ui::block("empty", [Icon::Search.view(), ui::h1(title), ui::paragraph(advice), home])
}
