//! Showing the answer to a query.

use leptos::prelude::*;
use serde::de::DeserializeOwned;

use super::Tone;
use crate::{api::Query, ui};

impl<T: DeserializeOwned + Send + Sync + 'static> Query<T> {
    /// A region that shows the answer, or that it is on its way, or why there is none.
    pub fn show(self, view: impl Fn(&T) -> AnyView + Send + Sync + 'static) -> AnyView {
        ui::region(move || match self.state() {
            None => ui::loading(),
            Some(Err(error)) => ui::failure(&error),
            Some(Ok(value)) => view(&value),
        })
    }
}

/// The outcome of a dry run within a dialog. A refusal says why the act would be refused too.
pub fn preview<T>(query: Query<T>, view: impl Fn(&T) -> Vec<AnyView> + Send + 'static) -> AnyView
where
    T: DeserializeOwned + Send + Sync + 'static,
{
    ui::region(move || match query.state() {
        Some(Ok(value)) => ui::all(view(&value)),
        Some(Err(error)) => ui::notice(Tone::Bad, &error.message, None),
        None => ui::loading(),
    })
}
