//! The server's accounts, and passwords.

use leptos::prelude::*;
use weft_model::{
    access::{MIN_PASSWORD_CHARACTERS, NewUser, User, UserChange, UserSource},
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

const LISTING: Listing = Listing::sorted_by("name");

pub fn page() -> AnyView {
    let address = Address::current();
    let users =
        Query::<Page<User>>::calm(move || Some(Request::get("/users").query(&LISTING.paging(address))));
    let new = visit::is_admin().then(|| Button::new("New user").icon(Icon::Plus).primary().opens(create));
    ui::panel("Users", vec![ui::optional(new)], users.show(table))
}

fn table(page: &Page<User>) -> AnyView {
    if page.total_count == 0 {
        let advice = "One person needs none. Add users to let a team sign in to this server.";
        return ui::empty(Icon::User, "No accounts", advice, None);
    }
    let clock = Clock::current();
    let way_in = |user: &User| match user.source {
        _ if user.has_password => "Password",
        UserSource::Htpasswd => "Password file",
        UserSource::Proxy => "Single sign-on",
        UserSource::Local => "Password file or single sign-on",
    };
    Table::paged("Users", page, LISTING)
        .column(Column::new("Name").sorted_by("name"), &|user| ui::span("strong", &user.name))
        .column(Column::new("Rights"), &|user| match user {
            User { is_disabled: true, .. } => ui::marked(Tone::Halted, Icon::Banned, "Disabled"),
            User { is_admin: true, .. } => ui::marked(Tone::Warn, Icon::Key, "Admin"),
            User { may_use_server: true, .. } => ui::marked(Tone::Warn, Icon::Server, "Server's account"),
            _ => ui::marked(Tone::Idle, Icon::User, "User"),
        })
        .text(Column::new("Signs in by").minor(), &|user| way_in(user).to_owned())
        .column(Column::number("Added").sorted_by("created_at").minor(), &|user| {
            ui::span("muted", &clock.ago(user.created_at))
        })
        .column(Column::actions(), &|user| {
            let (button, edited) = (Button::new(&format!("Edit {}", user.name)), user.clone());
            let consequence =
                "Their tokens, links and boards go too. Their workflows stay, for an admin to hand over.";
            ui::all([
                button.icon_only(Icon::Edit).quiet().opens(move || edit(&edited)),
                removal("Delete", &user.name, consequence, format!("/users/{}", user.name)),
            ])
        })
        .view()
}

fn rights_fields(is_admin: bool, may_use_server: bool) -> AnyView {
    let warning =
        "Either right lets them run any command as the server's account, and so read and change everything.";
    let fields = [
        ui::ticked_field("admin", "Admin", is_admin),
        ui::ticked_field("server", "May run jobs under the server's account", may_use_server),
        ui::notice(Tone::Warn, warning, None),
    ];
    ui::block("stack tight", fields)
}

fn new_password_field(label: &str, blank: &str) -> AnyView {
    let hint = format!("At least {MIN_PASSWORD_CHARACTERS} characters. {blank}");
    ui::password_field("password", label, "new-password", hint.trim_end())
}

fn create() -> Dialog {
    let api = Api::current();
    let body = vec![
        ui::text_field("name", "Name", "", ""),
        new_password_field("Password", "Blank for a password file or single sign-on."),
        rights_fields(false, false),
    ];
    let work = move |form: Form| async move {
        let user = NewUser {
            name: form.text("name").unwrap_or_default(),
            password: form.secret("password"),
            is_admin: form.is_ticked("admin"),
            may_use_server: form.is_ticked("server"),
        };
        api.send(Request::post("/users").json(&user)).await.map(|_| format!("Added {}.", user.name))
    };
    Dialog::new("New user", "Add", body, work)
}

fn edit(user: &User) -> Dialog {
    let (api, request) = (Api::current(), Request::put(format!("/users/{}", user.name)));
    // One's own takes the present password, which the account menu asks for.
    let is_self = visit::visitor()
        .get()
        .is_some_and(|visitor| visitor.has_password && visitor.user.as_ref() == Some(&user.name));
    let body = vec![
        ui::optional((!is_self).then(|| new_password_field("New password", "Blank keeps it."))),
        rights_fields(user.is_admin, user.may_use_server),
        ui::ticked_field("disabled", "Disabled, with their tokens and links", user.is_disabled),
    ];
    let work = move |form: Form| {
        let change = UserChange {
            password: form.secret("password"),
            current_password: None,
            is_admin: Some(form.is_ticked("admin")),
            may_use_server: Some(form.is_ticked("server")),
            is_disabled: Some(form.is_ticked("disabled")),
        };
        let saving = api.send(request.clone().json(&change));
        async move { saving.await.map(|_| "Saved.".to_owned()) }
    };
    Dialog::new(&format!("Edit {}", user.name), "Save", body, work)
}

pub fn own_password(user: &str) -> Dialog {
    let (api, request) = (Api::current(), Request::put(format!("/users/{user}")));
    let body = vec![
        ui::password_field("current", "Present password", "current-password", ""),
        new_password_field("New password", "Your other browsers are signed out."),
        ui::password_field("again", "The new one again", "new-password", ""),
    ];
    let work = move |form: Form| {
        let request = request.clone();
        async move {
            let [current, new, again] = ["current", "password", "again"].map(|name| form.secret(name));
            if current.is_none() || new.is_none() {
                return Err(ApiError::local("Give your present password, and a new one."));
            }
            if new != again {
                return Err(ApiError::local("The two new passwords differ."));
            }
            let change = UserChange { password: new, current_password: current, ..UserChange::default() };
            api.send(request.json(&change)).await.map(|_| "Changed your password.".to_owned())
        }
    };
    Dialog::new("Change your password", "Change it", body, work)
}
