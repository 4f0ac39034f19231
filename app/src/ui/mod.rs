//! The parts that pages are made of. Their looks are in `style/`.

mod answer;
mod button;
mod dialog;
mod filters;
mod form;
mod handover;
mod icon;
mod layout;
mod status;
mod table;
mod toast;

use std::sync::Arc;

pub use answer::*;
pub use button::*;
pub use dialog::*;
pub use filters::*;
pub use form::*;
pub use handover::*;
pub use icon::*;
pub use layout::*;
use leptos::prelude::*;
pub use status::*;
pub use table::*;
pub use toast::*;

/// Runs `view` again whenever something that it reads changes, and patches the DOM to match.
///
/// A region inside another is rebuilt with it and loses its focus, so keep them side by side.
pub fn region(view: impl Fn() -> AnyView + Send + 'static) -> AnyView {
    let view: Box<dyn Fn() -> AnyView + Send> = Box::new(view);
    view.into_any()
}

/// Makes `view` afresh, with new state and new elements, whenever `key` changes. `None` shows nothing.
pub fn keyed(
    key: impl Fn() -> Option<String> + Send + 'static,
    view: impl Fn(String) -> AnyView + Send + Sync + 'static,
) -> AnyView {
    each(move || Vec::from_iter(key()), view)
}

/// As [`keyed`], for a list. A view keeps its state when its key moves.
pub fn each(
    keys: impl Fn() -> Vec<String> + Send + 'static,
    view: impl Fn(String) -> AnyView + Send + Sync + 'static,
) -> AnyView {
    fn erased(
        keys: Box<dyn Fn() -> Vec<String> + Send>,
        view: Arc<dyn Fn(String) -> AnyView + Send + Sync>,
    ) -> AnyView {
        view! { <For each=keys key=String::clone children=move |key| untrack(|| view(key)) /> }.into_any()
    }
    erased(Box::new(keys), Arc::new(view))
}

pub fn optional(view: Option<AnyView>) -> AnyView {
    view.into_any()
}

pub fn all(views: impl IntoIterator<Item = AnyView>) -> AnyView {
    views.into_iter().collect::<Vec<_>>().into_any()
}

pub fn nothing() -> AnyView {
    optional(None)
}
