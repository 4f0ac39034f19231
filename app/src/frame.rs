//! What surrounds every page: the shared state, the top bar and the routes.

use leptos::prelude::*;
use leptos_router::{
    components::{ParentRoute, Route, Router, Routes},
    path,
};
use weft_model::{access::WhoAmI, records::Version};

use crate::{
    Snapshot,
    address::Navigator,
    api::{Api, Live, Query, Request, reload},
    board,
    clock::Clock,
    dead_ends,
    pages::{self, draft::Draft},
    settings,
    ui::{self, Button, Dialogs, Icon, Toasts, Tone},
    visit::{Head, connection, is_guest, server, visitor},
};

pub fn dashboard(snapshot: Snapshot) -> AnyView {
    let (base, now) = (snapshot.base.clone(), snapshot.now);
    Api::provide(snapshot);
    Live::provide();
    Clock::provide(now);
    provide_context(StoredValue::new(Head { title: "weft".to_owned(), status: 200 }));
    // Tests and benchmarks wait for this.
    Effect::new(|| _ = document().body().map(|body| body.set_attribute("data-hydrated", "")));
    view! { <Router base>{frame()}</Router> }.into_any()
}

fn frame() -> AnyView {
    let server = Query::<Version>::once(|| Some(Request::get("/version")));
    provide_context(server);
    provide_context(Query::<WhoAmI>::once(|| Some(Request::get("/whoami"))));
    if let Some(Err(error)) = untrack(|| server.state())
        && error.status == 401
    {
        return view! { <main>{pages::sign_in()}</main> }.into_any();
    }
    Navigator::provide();
    let toasts = Toasts::provide();
    let draft = Draft::provide();
    let dialogs = Dialogs::provide();
    view! {
        <a class="skip button" href="#content" rel="external">"Skip to the content"</a>
        {top_bar()}
        <main id="content" tabindex="-1">{routes()}</main>
        {vec![dialogs.view(), toasts.view(), ui::optional((!is_guest()).then(|| draft.drop_zone()))]}
    }
    .into_any()
}

fn routes() -> AnyView {
    view! {
        <Routes fallback=dead_ends::not_found>
            <Route path=path!("") view=pages::workflows />
            <Route path=path!("workflows") view=pages::workflows />
            <Route path=path!("new") view=pages::new_workflow />
            <Route path=path!("boards") view=board::boards />
            <Route path=path!("boards/:board") view=board::board />
            <Route path=path!("settings/:section?") view=settings::settings />
            <Route path=path!("services") view=pages::services />
            <ParentRoute path=path!("workflows/:workflow") view=pages::workflow>
                <Route path=path!("jobs/:job") view=pages::job />
                <Route path=path!(":tab?") view=pages::tab />
            </ParentRoute>
        </Routes>
    }
    .into_any()
}

fn top_bar() -> AnyView {
    let (api, link) = (Api::current(), visitor().get_untracked().and_then(|visitor| visitor.link.clone()));
    let boards = match &link {
        Some(link) => link.board_id.map(|id| ("Board", format!("/boards/{id}"))),
        None => Some(("Boards", "/boards".to_owned())),
    };
    let boards = boards.map(|(label, path)| view! { <a class="wide-only" href=api.href(&path)>{label}</a> });
    let has_portal = !is_guest() && server().get_untracked().is_some_and(|server| server.has_portal);
    let theme =
        Button::new("Switch between light and dark").icon_only(Icon::Contrast).quiet().on_click(switch_theme);
    let new = match link {
        Some(link) => ui::marked(Tone::Idle, Icon::Lock, &format!("Shared by {}, read-only", link.shared_by)),
        None => Button::new("New workflow").icon(Icon::Plus).link(api.href("/new")),
    };
    view! {
        <header class="topbar">
            <div>
                <nav aria-label="Main">
                    <a class="brand" href=api.href("/")>
                        <svg width="24" height="24" viewBox="0 0 24 24" aria-hidden="true">
                            <rect width="24" height="24" rx="6" fill="var(--accent-fill)" />
                            <path d=LOGO stroke="#fff" stroke-width="2.4" stroke-linecap="round" />
                        </svg>
                        "weft"
                    </a>
                    <a class="wide-only" href=api.href("/")>"Workflows"</a>
                    {boards}
                    {ui::optional(has_portal.then(|| ui::link(api.href("/services"), "Services".into_any())))}
                    <a class="wide-only" href=api.href("/help") rel="external">"Help"</a>
                </nav>
                <div class="row connection" role="status">{ui::region(connection)}</div>
                {theme}
                {new}
                {ui::optional(account_menu())}
            </div>
        </header>
    }
    .into_any()
}

fn account_menu() -> Option<AnyView> {
    let (api, visitor) = (Api::current(), visitor().get_untracked()?);
    let user = visitor.user.clone()?;
    let boards =
        ui::block("narrow-only", [Button::new("Boards").icon(Icon::Board).link(api.href("/boards"))]);
    let help =
        ui::block("narrow-only", [Button::new("Help").icon(Icon::Info).external_link(api.href("/help"))]);
    let mut items = vec![ui::span("caption", &format!("Signed in as {user}")), boards, help];
    items.extend(settings::tabs().map(|tab| Button::new(tab.label).icon(tab.icon).link(tab.href())));
    if visitor.has_password {
        items.push(
            Button::new("Change password").icon(Icon::Edit).opens(move || settings::own_password(&user)),
        );
    }
    if visitor.has_accounts && visitor.can_sign_out {
        items.push(Button::new("Sign out").icon(Icon::Lock).on_click(move || {
            ui::act(async move {
                api.send(Request::post("/sign_out"))
                    .await
                    .inspect(|_| {
                        // It holds the draft of a spec.
                        _ = window().session_storage().map(|storage| storage.map(|it| it.clear()));
                        reload()
                    })
                    .map(|_| "Signed out.".to_owned())
            });
        }));
    }
    Some(ui::menu("Account", Icon::User, items))
}

/// Two threads each way, over and under.
const LOGO: &str = "M9 5v6.5M9 18.5V19M15 5v.5M15 12.5V19M5 9h.5M12.5 9H19M5 15h6.5M18.5 15h.5";

/// The page's first script reads the stored choice, before anything is painted.
fn switch_theme() {
    let Some(root) = document().document_element() else { return };
    let prefers_dark =
        || window().match_media("(prefers-color-scheme: dark)").ok().flatten().is_some_and(|it| it.matches());
    let is_dark = root.get_attribute("data-theme").map_or_else(prefers_dark, |theme| theme == "dark");
    let theme = if is_dark { "light" } else { "dark" };
    _ = root.set_attribute("data-theme", theme);
    if let Ok(Some(storage)) = window().local_storage() {
        _ = storage.set_item("weft-theme", theme);
    }
}
