//! Buttons, links that look like them, and a menu of them.

use leptos::prelude::*;
use wasm_bindgen::JsCast;

use super::{Icon, all, optional, span};

#[derive(Default)]
pub struct Button {
    label: String,
    icon: Option<Icon>,
    is_icon_only: bool,
    variant: &'static str,
    is_pressed: Option<bool>,
    is_disabled: bool,
}

impl Button {
    pub fn new(label: &str) -> Self {
        Self { label: label.to_owned(), ..Self::default() }
    }

    pub fn icon(self, icon: Icon) -> Self {
        Self { icon: Some(icon), ..self }
    }

    /// The label becomes a tooltip.
    pub fn icon_only(self, icon: Icon) -> Self {
        Self { is_icon_only: true, ..self.icon(icon) }
    }

    pub fn primary(self) -> Self {
        Self { variant: "primary", ..self }
    }

    pub fn danger(self) -> Self {
        Self { variant: "danger", ..self }
    }

    pub fn quiet(self) -> Self {
        Self { variant: "quiet", ..self }
    }

    pub fn pressed(self, is_pressed: bool) -> Self {
        Self { is_pressed: Some(is_pressed), ..self }
    }

    pub fn disabled(self, is_disabled: bool) -> Self {
        Self { is_disabled, ..self }
    }

    pub fn on_click(self, act: impl Fn() + 'static) -> AnyView {
        self.button("button", Box::new(act))
    }

    pub fn submit(self) -> AnyView {
        self.button("submit", Box::new(|| ()))
    }

    pub fn link(self, href: String) -> AnyView {
        self.anchor(href, None, None)
    }

    /// To a page that the server draws by itself, and so one that the router must leave alone.
    pub fn external_link(self, href: String) -> AnyView {
        self.anchor(href, None, Some("external"))
    }

    /// The server names the file.
    pub fn download(self, href: String) -> AnyView {
        self.anchor(href, Some(""), None)
    }

    fn button(self, kind: &'static str, act: Box<dyn Fn()>) -> AnyView {
        let (class, title, content) = self.parts();
        view! {
            <button
                type=kind
                class=class
                title=title
                aria-pressed=self.is_pressed.map(|is_pressed| is_pressed.to_string())
                disabled=self.is_disabled
                on:click=move |_| act()
            >
                {content}
            </button>
        }
        .into_any()
    }

    fn anchor(self, href: String, download: Option<&'static str>, rel: Option<&'static str>) -> AnyView {
        let (class, title, content) = self.parts();
        view! { <a class=class title=title href=href download=download rel=rel>{content}</a> }.into_any()
    }

    fn parts(&self) -> (String, Option<String>, AnyView) {
        let label = span(if self.is_icon_only { "unseen" } else { "" }, &self.label);
        let content = all([optional(self.icon.map(Icon::view)), label]);
        (format!("button {}", self.variant), self.is_icon_only.then(|| self.label.clone()), content)
    }
}

/// It closes before its button acts, so that a dialog gives the focus back to something in view.
pub fn menu(label: &str, icon: Icon, buttons: Vec<AnyView>) -> AnyView {
    let (class, title, content) = Button::new(label).icon_only(icon).parts();
    view! {
        <details class="menu" on:keydown=|event| if event.key() == "Escape" { close_menu(&event) }>
            <summary class=class title=title>{content}</summary>
            <div on:click:capture=|event| close_menu(&event)>{buttons}</div>
        </details>
    }
    .into_any()
}

fn close_menu(event: &web_sys::Event) {
    let Ok(Some(menu)) = event_target::<web_sys::Element>(event).closest("details") else { return };
    _ = menu.remove_attribute("open");
    if let Some(summary) = menu.first_element_child() {
        _ = summary.unchecked_into::<web_sys::HtmlElement>().focus();
    }
}
