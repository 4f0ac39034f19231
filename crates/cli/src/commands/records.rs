//! Showing and editing one record of any kind.

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;
use weft_client::Route;

use crate::{context::Context, exit::Exit};

/// A kind of record that the API keeps below one path.
#[derive(Clone, Copy)]
pub struct Kind {
    pub path: &'static str,
    pub noun: &'static str,
}

impl Kind {
    pub fn route(self) -> Route {
        Route::new(self.path)
    }

    pub async fn get(self, context: &Context, id: i64) -> Result<()> {
        context.output.record(&context.client().await?.get::<Value>(self.one(id)).await?)
    }

    /// `route` is [`Self::route`], with any query.
    pub async fn create(self, context: &Context, route: Route, record: &impl Serialize) -> Result<()> {
        context.output.refuse_csv()?;
        self.report(context, "Created", &context.client().await?.post(route, record).await?)
    }

    /// A field of `changes` that is null keeps its value.
    pub async fn update(self, context: &Context, id: i64, changes: Value) -> Result<()> {
        context.output.refuse_csv()?;
        self.report(context, "Updated", &context.client().await?.put(self.one(id), &given(changes)?).await?)
    }

    pub async fn delete(self, context: &Context, id: i64) -> Result<()> {
        context.output.refuse_csv()?;
        self.report(context, "Deleted", &context.client().await?.delete(self.one(id)).await?)
    }

    pub fn one(self, id: i64) -> String {
        format!("{}/{id}", self.path)
    }

    fn report(self, context: &Context, verb: &str, record: &Value) -> Result<()> {
        context.output.report(record, format_args!("{verb} {} {}", self.noun, record["id"]))
    }
}

/// The fields that the user gave a value, of which there must be one.
pub fn given(mut changes: Value) -> Result<Value> {
    let any_left = changes.as_object_mut().is_some_and(|fields| {
        fields.retain(|_, value| !value.is_null());
        !fields.is_empty()
    });
    if any_left { Ok(changes) } else { Err(Exit::usage("say what to change; --help lists the options")) }
}

/// For a flag whose value is JSON, or JSON5.
pub fn parse_json(text: &str) -> Result<Value, String> {
    serde_json::from_str(text)
        .or_else(|error| weft_spec::read_json5(text).ok_or(error))
        .map_err(|error| format!("{error}; write JSON, such as '{{\"key\": 1}}'"))
}
