//! One board, to look at, to arrange, or for a wall.

use leptos::{ev, prelude::*};
use leptos_router::hooks::use_params_map;
use wasm_bindgen::JsCast;
use weft_model::{access::Board, views::LiveUpdate};

use super::{changes, list::contents, tile};
use crate::{
    address::Address,
    api::{Live, Query, Request, Subject},
    controls::shares,
    dead_ends, pin, text,
    ui::{self, Button, Dialog, Icon},
    visit,
};

const ARRANGING: &str = "arrange";
const WALL: &str = "wall";

#[derive(Clone, Copy)]
pub struct OpenBoard {
    pub id: i64,
    pub board: Memo<Board>,
    pub news: ReadSignal<Option<LiveUpdate>>,
    pub is_arranging: Memo<bool>,
    /// The identity of the panel that is being dragged.
    pub dragged: RwSignal<Option<String>>,
    /// A panel that moves loses the focus, which this gives back.
    pub focused: StoredValue<Option<web_sys::HtmlElement>, LocalStorage>,
}

impl OpenBoard {
    pub fn keep_focus(self) {
        self.focused.set_value(document().active_element().and_then(|element| element.dyn_into().ok()));
    }
}

pub fn board() -> AnyView {
    let parameters = use_params_map();
    ui::keyed(
        move || parameters.read().get("board"),
        |id| id.parse().map_or_else(|_| dead_ends::not_found(), load),
    )
}

fn load(id: i64) -> AnyView {
    let query = Query::<Board>::calm(move || Some(Request::get(format!("/boards/{id}"))));
    ui::keyed(
        move || Some(format!("{:?}", query.state().map(|state| state.is_ok()))),
        move |_| match query.state() {
            None => ui::loading(),
            Some(Ok(first)) => follow(Board::clone(&first), query),
            Some(Err(error)) if error.status == 404 => {
                dead_ends::dead_end(404, "No such board", "It may have been deleted.")
            }
            Some(Err(error)) => dead_ends::dead_end(
                error.status.max(400),
                "This board cannot be shown",
                &text::sentence(&error.message),
            ),
        },
    )
}

fn follow(first: Board, query: Query<Board>) -> AnyView {
    let (id, address, live) = (first.id, visit::begin_page(&first.name), Live::current());
    let news = live.follow(Subject::Board(id));
    live.look_again_while(|| true);
    let board =
        Memo::new(move |last: Option<&Board>| query.get().as_deref().or(last).unwrap_or(&first).clone());
    let is_arranging =
        Memo::new(move |_| address.has(ARRANGING) && !address.has(WALL) && board.read().may_edit);
    let open = OpenBoard {
        id,
        board,
        news,
        is_arranging,
        dragged: RwSignal::default(),
        focused: StoredValue::new_local(None),
    };
    provide_context(pin::OnBoard);
    Effect::new(move || {
        if news.read().as_ref().is_some_and(|news| news.is_reset) {
            query.hurry();
        }
    });
    Effect::new(move || {
        visit::set_title(&board.read().name);
        if let Some(element) = open.focused.write_value().take() {
            request_animation_frame(move || _ = element.focus());
        }
    });
    follow_full_screen(address);

    let identities = move || {
        let mut identities = Vec::new();
        for identity in board.read().panels.iter().map(pin::identity) {
            if !identities.contains(&identity) {
                identities.push(identity);
            }
        }
        identities
    };
    let head = ui::region(move || head(&board.read(), address, is_arranging.get()));
    let vacancy = ui::region(move || ui::optional(board.read().panels.is_empty().then(vacancy)));
    view! {
        <div class="stack" class:wall=move || address.has(WALL)>
            {vec![head, vacancy]}
            <div class="tiles">{ui::each(identities, move |identity| tile::view(open, identity))}</div>
        </div>
    }
    .into_any()
}

/// The address decides the layout, so that a display with no one at it comes back as a wall after a reload.
fn follow_full_screen(address: Address) {
    Effect::new(move || {
        let listener = window_event_listener(ev::fullscreenchange, move |_| {
            if document().fullscreen_element().is_none() && untrack(|| address.has(WALL)) {
                address.go(address.with(&[(WALL, "")]));
            }
        });
        on_cleanup(move || listener.remove());
    });
    Effect::new(move || {
        if !address.has(WALL) && document().fullscreen_element().is_some() {
            document().exit_fullscreen();
        }
    });
}

fn head(board: &Board, address: Address, is_arranging: bool) -> AnyView {
    let title = [ui::h1(&board.name), ui::nothing()];
    if address.has(WALL) {
        let leave = Button::new("Leave full screen").icon_only(Icon::Close).quiet();
        let leave = leave.on_click(move || address.go(address.with(&[(WALL, "")])));
        return ui::page_head(title, Vec::new(), vec![ui::region(visit::connection), leave]);
    }
    let groups = (!board.access_groups.is_empty()).then(|| board.access_groups.join(", "));
    let details = vec![
        ui::detail(Icon::User, &board.user),
        ui::detail(Icon::Board, &contents(board)),
        ui::optional(groups.map(|names| ui::detail(Icon::Users, &names))),
    ];
    let full_screen = Button::new("Full screen").icon(Icon::Fit).on_click(move || {
        address.go(address.with(&[(WALL, "1"), (ARRANGING, "")]));
        if let Some(root) = document().document_element().filter(|_| document().fullscreen_enabled()) {
            _ = root.request_fullscreen();
        }
    });
    if !board.may_edit {
        return ui::page_head(title, details, vec![full_screen]);
    }
    let asking = |button: Button, dialog: fn(&Board) -> Dialog| {
        let board = board.clone();
        button.opens(move || dialog(&board))
    };
    let menu = vec![
        asking(Button::new("Share with groups").icon(Icon::Users), changes::share_with_groups),
        asking(Button::new("Rename").icon(Icon::Edit), changes::rename),
        asking(Button::new("Delete").icon(Icon::Trash).danger(), changes::delete),
    ];
    let arrange = move || address.amend(address.with(&[(ARRANGING, if is_arranging { "" } else { "1" })]));
    let controls = vec![
        asking(Button::new("Add a panel").icon(Icon::Plus), pin::add_dialog),
        Button::new("Arrange").icon(Icon::Board).pressed(is_arranging).on_click(arrange),
        full_screen,
        asking(Button::new("Share").icon(Icon::Link), shares::board_dialog),
        ui::menu("More actions", Icon::More, menu),
    ];
    ui::page_head(title, details, controls)
}

fn vacancy() -> AnyView {
    let advice =
        "Its owner adds panels here, or with the pin on a workflow's graph, failures, charts or steps.";
    ui::headless_panel("Panels", vec![ui::empty(Icon::Pin, "Nothing is pinned yet", advice, None)])
}
