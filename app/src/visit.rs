//! What every page may ask about the visit: who has come, to which server, and under what title.

use leptos::prelude::*;
use weft_model::{access::WhoAmI, records::Version};

use crate::{
    address::Address,
    api::{Live, Query},
    ui::{self, Icon, Tone},
};

/// What the server needs to know of a page beside its body.
#[derive(Clone)]
pub struct Head {
    pub title: String,
    pub status: u16,
}

/// Starts a page: names it, and gives it its address.
pub fn begin_page(title: &str) -> Address {
    set_title(title);
    Address::provide()
}

pub fn set_title(title: &str) {
    let title = format!("{title} · weft");
    if !cfg!(feature = "ssr") {
        document().set_title(&title);
    }
    expect_context::<StoredValue<Head>>().write_value().title = title;
}

pub fn set_status(status: u16) {
    expect_context::<StoredValue<Head>>().write_value().status = status;
}

/// What the server says about itself.
pub fn server() -> Query<Version> {
    expect_context()
}

/// Who is looking at the page.
pub fn visitor() -> Query<WhoAmI> {
    expect_context()
}

/// Whether the visitor came by a share link.
pub fn is_guest() -> bool {
    visitor().get_untracked().is_some_and(|visitor| visitor.link.is_some())
}

pub fn is_admin() -> bool {
    visitor().get_untracked().is_some_and(|visitor| visitor.is_admin)
}

/// Says that the connection is lost, while it is.
pub fn connection() -> AnyView {
    ui::optional(
        Live::current().is_offline.get().then(|| ui::marked(Tone::Warn, Icon::Alert, "Reconnecting…")),
    )
}
