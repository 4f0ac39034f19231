//! Renders a page on the server.
//!
//! A render notes the API calls that it lacked the answers to. They are made, and the page is rendered again
//! until it lacks none. The browser then hydrates from those same answers, so the two always agree.

use futures_util::future::join_all;
use leptos::prelude::*;
use leptos_router::location::RequestUrl;
use weft_model::Millis;

use crate::{Reply, Snapshot, api::Api, visit::Head};

/// No page's calls depend on each other more deeply than this.
const MOST_ROUNDS: usize = 5;

pub struct Rendered {
    pub status: u16,
    pub title: String,
    pub body: String,
    pub snapshot: Snapshot,
    /// The URLs of data that the page leaves to the browser.
    pub foreseen: Vec<String>,
}

/// `path` has its query but not the prefix `base`. `get` answers a GET of a path below the API's.
pub async fn render<F>(base: &str, path: &str, now: Millis, get: impl Fn(String) -> F) -> Rendered
where
    F: Future<Output = Reply>,
{
    let mut snapshot = Snapshot { base: base.to_owned(), now, replies: Default::default() };
    for _ in 0..MOST_ROUNDS {
        let (page, lacking) = render_once(snapshot, path);
        if lacking.is_empty() {
            return page;
        }
        snapshot = page.snapshot;
        let replies = join_all(lacking.iter().cloned().map(&get)).await;
        snapshot.replies.extend(lacking.into_iter().zip(replies));
    }
    render_once(snapshot, path).0
}

fn render_once(snapshot: Snapshot, path: &str) -> (Rendered, Vec<String>) {
    let owner = Owner::new_root(None);
    let outcome = owner.with(|| {
        provide_context(RequestUrl::new(&format!("http://weft{}{path}", snapshot.base)));
        let body = crate::dashboard(snapshot.clone()).to_html();
        let Head { title, status } = expect_context::<StoredValue<Head>>().get_value();
        let api = Api::current();
        (Rendered { status, title, body, snapshot, foreseen: api.foreseen() }, api.lacking())
    });
    owner.cleanup();
    owner.unset();
    outcome
}
