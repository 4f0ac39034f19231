//! The REST API, which is all that the dashboard knows of the server.

mod live;
mod query;

use std::collections::{BTreeMap, BTreeSet};

use gloo_net::http::{Method, RequestBuilder};
use leptos::prelude::*;
pub use live::{Live, Subject};
pub use query::Query;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;
use weft_model::{
    Millis,
    records::{API_PATH, ErrorBody},
};

/// The JSON text of a success, or the refusal.
pub type Reply = Result<String, ApiError>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ApiError {
    /// 0 if there was no answer.
    pub status: u16,
    pub message: String,
}

impl ApiError {
    pub fn from_response(status: u16, body: &str) -> Self {
        let message = match serde_json::from_str::<ErrorBody>(body) {
            Ok(body) => body.error.message,
            Err(_) => format!("The server, or a proxy before it, answered with status {status}."),
        };
        Self { status, message }
    }

    pub(crate) fn local(message: impl Into<String>) -> Self {
        Self { status: 0, message: message.into() }
    }

    /// Whether the same call may well succeed once the connection is back.
    pub(crate) fn is_outage(&self) -> bool {
        matches!(self.status, 0 | 502..=504)
    }
}

/// All that a page was rendered from on the server.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snapshot {
    /// The path prefix: empty, or like `/node/42`.
    pub base: String,
    pub now: Millis,
    pub replies: BTreeMap<String, Reply>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    method: Method,
    /// Below the API's own path, with its query.
    path: String,
    body: Option<String>,
}

impl Request {
    pub fn get(path: impl Into<String>) -> Self {
        Self { method: Method::GET, path: path.into(), body: None }
    }

    pub fn post(path: impl Into<String>) -> Self {
        Self { method: Method::POST, ..Self::get(path) }
    }

    pub fn put(path: impl Into<String>) -> Self {
        Self { method: Method::PUT, ..Self::get(path) }
    }

    pub fn delete(path: impl Into<String>) -> Self {
        Self { method: Method::DELETE, ..Self::get(path) }
    }

    pub fn json(self, body: &impl Serialize) -> Self {
        Self { body: serde_json::to_string(body).ok(), ..self }
    }

    /// Adds the fields of a struct to the query string, but for those that are `None`.
    pub fn query(self, fields: &impl Serialize) -> Self {
        self.with_fields(serde_json::to_value(fields).unwrap_or_default())
    }

    fn with_fields(mut self, fields: Value) -> Self {
        for (name, value) in fields.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
            self.path.push(if self.path.contains('?') { '&' } else { '?' });
            let mut pair = form_urlencoded::Serializer::new(String::new());
            self.path += &pair.append_pair(name, &crate::text::value(value)).finish();
        }
        self
    }
}

#[derive(Clone, Copy)]
pub struct Api {
    snapshot: StoredValue<Snapshot>,
    /// On the server: the paths that a page wanted and the snapshot does not hold.
    lacking: StoredValue<BTreeSet<String>>,
    /// On the server: the URLs that the browser will ask for as soon as it has taken over.
    foreseen: StoredValue<BTreeSet<String>>,
}

impl Api {
    pub fn provide(snapshot: Snapshot) {
        let api = Self {
            snapshot: StoredValue::new(snapshot),
            lacking: StoredValue::default(),
            foreseen: StoredValue::default(),
        };
        // Effects run once the page is hydrated. Later pages must ask afresh.
        Effect::new(move || api.snapshot.write_value().replies.clear());
        provide_context(api);
    }

    pub fn current() -> Self {
        expect_context()
    }

    /// A path of this site, under its prefix.
    pub fn href(self, path: &str) -> String {
        format!("{}{path}", self.snapshot.read_value().base)
    }

    pub fn url(self, request: &Request) -> String {
        self.href(&format!("{API_PATH}{}", request.path))
    }

    pub async fn call<T: DeserializeOwned>(self, request: Request) -> Result<T, ApiError> {
        parse(&self.send(request).await?)
    }

    pub async fn upload<T: DeserializeOwned>(
        self,
        request: Request,
        form: web_sys::FormData,
    ) -> Result<T, ApiError> {
        parse(&exchange(RequestBuilder::new(&self.url(&request)).method(request.method).body(form)).await?)
    }

    pub async fn send(self, request: Request) -> Reply {
        let builder = RequestBuilder::new(&self.url(&request)).method(request.method);
        let prepared = match request.body {
            Some(body) => builder.header("content-type", "application/json").body(body),
            None => builder.build(),
        };
        exchange(prepared).await
    }

    fn preloaded(self, request: &Request) -> Option<Reply> {
        let reply = self.snapshot.read_value().replies.get(&request.path).cloned();
        if reply.is_none() && cfg!(feature = "ssr") {
            self.lacking.write_value().insert(request.path.clone());
        }
        reply
    }

    /// Lets the browser fetch this while it is still loading the WASM.
    pub fn foresee(self, request: &Request) {
        if cfg!(feature = "ssr") && request.method == Method::GET {
            self.foreseen.write_value().insert(self.url(request));
        }
    }

    #[cfg(feature = "ssr")]
    pub fn foreseen(self) -> Vec<String> {
        self.foreseen.get_value().into_iter().collect()
    }

    #[cfg(feature = "ssr")]
    pub fn lacking(self) -> Vec<String> {
        self.lacking.get_value().into_iter().collect()
    }
}

async fn exchange(prepared: Result<gloo_net::http::Request, gloo_net::Error>) -> Reply {
    let unreachable = |_| ApiError::local("The server cannot be reached. Check that weft is still running.");
    let response = prepared.map_err(unreachable)?.send().await.map_err(unreachable)?;
    let body = response.text().await.map_err(unreachable)?;
    if response.ok() { Ok(body) } else { Err(ApiError::from_response(response.status(), &body)) }
}

fn parse<T: DeserializeOwned>(json: &str) -> Result<T, ApiError> {
    serde_json::from_str(json).map_err(|error| ApiError {
        status: 200,
        message: format!("The server's answer could not be read ({error}). Reload the page."),
    })
}

/// For when the visitor has become someone else.
pub fn reload() {
    _ = window().location().reload();
}

#[cfg(test)]
mod tests {
    use weft_model::{
        WorkflowId,
        records::{JobFilter, Paging},
    };

    use super::*;

    #[test]
    fn a_query_holds_the_given_fields_as_plain_text() {
        let filter = JobFilter { name: Some("a&b=c".to_owned()), ..JobFilter::all(WorkflowId(7)) };
        let request = Request::get("/job_rows").query(&filter).query(&Paging::first(50));
        assert_eq!(request.path, "/job_rows?workflow_id=7&name=a%26b%3Dc&limit=50");
    }
}
