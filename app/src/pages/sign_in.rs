//! What a visitor sees who is not signed in.

use leptos::{ev, prelude::*, task::spawn_local};
use web_sys::FormData;
use weft_model::access::SignIn;

use crate::{
    api::{Api, Request},
    ui::{self, Button, Icon, Tone},
    visit,
};

pub fn sign_in() -> AnyView {
    visit::set_title("Sign in");
    visit::set_status(401);
    let has_accounts = visit::visitor().get_untracked().is_some_and(|visitor| visitor.has_accounts);
    let (title, content) = if Api::current().href("").rsplit('/').nth(1) == Some("s") {
        ("This link has ended", ui::paragraph("It has expired or was revoked. Ask its sender for a new one."))
    } else if has_accounts {
        ("Sign in to weft", password_form())
    } else {
        (
            "Sign in to weft",
            ui::advice(
                "Open the link that weft printed when the server started. `weft server link` prints it again.",
            ),
        )
    };
    ui::block("empty sign-in", [Icon::Lock.view(), ui::h1(title), content])
}

fn password_form() -> AnyView {
    // Until the page is hydrated, nothing would handle the form.
    let (api, is_ready, refusal) = (Api::current(), RwSignal::new(false), RwSignal::new(None::<String>));
    Effect::new(move || is_ready.set(true));
    let submit = move |event: ev::SubmitEvent| {
        event.prevent_default();
        let Ok(fields) = FormData::new_with_form(&event_target(&event)) else { return };
        let [user, password] =
            ["user", "password"].map(|name| fields.get(name).as_string().unwrap_or_default());
        let request = Request::post("/sign_in").json(&SignIn { user: user.trim().to_owned(), password });
        spawn_local(async move {
            match api.send(request).await {
                Ok(_) => crate::api::reload(),
                Err(error) => refusal.set(Some(error.message)),
            }
        });
    };
    let refusal =
        ui::region(move || ui::optional(refusal.get().map(|message| ui::alert(Tone::Bad, &message))));
    let button = ui::region(move || Button::new("Sign in").primary().disabled(!is_ready.get()).submit());
    view! {
        <form class="panel padded stack" method="post" on:submit=submit>
            <label class="field">"Name"<input name="user" autocomplete="username" autocapitalize="off" required /></label>
            <label class="field">"Password"<input name="password" type="password" autocomplete="current-password" required /></label>
            {refusal}
            {button}
        </form>
    }
    .into_any()
}
