//! What can go wrong with a request, worded for the person who made it.

use reqwest::{Response, StatusCode};
use serde_json::Value;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{url:?} is not a server's address ({reason}); write it like http://localhost:8080")]
    BadUrl { url: String, reason: String },
    #[error("cannot set up HTTPS: {0}")]
    Tls(String),
    #[error("cannot reach the weft server at {origin}: {reason}\n{}", cure_for(reason))]
    Unreachable { origin: String, reason: String },
    /// The database's server has gone, and the request could not go to another.
    #[error("{0}")]
    NoHolder(String),
    #[error(
        "the server at {origin} {problem}\n\
         With an account there, run `weft login`. If you started it, set WEFT_TOKEN to the token in its \
         sign-in link, or in the .token file beside its database."
    )]
    Unauthorized { origin: String, problem: &'static str },
    /// `details` is the reply's `error` object, or null.
    #[error("{message}")]
    Refused { status: u16, message: String, details: Value },
    #[error(
        "the reply from {origin} is not what weft expects ({reason}); is it a weft server of this version?"
    )]
    BadReply { origin: String, reason: String },
}

impl Error {
    /// The HTTP status of a refusal.
    pub fn status(&self) -> Option<u16> {
        match self {
            Self::Refused { status, .. } => Some(*status),
            Self::Unauthorized { .. } => Some(StatusCode::UNAUTHORIZED.as_u16()),
            _ => None,
        }
    }

    pub fn is_server_away(&self) -> bool {
        match self {
            Self::Refused { details, .. } => details["error"] == "Stopping",
            other => matches!(other, Self::Unreachable { .. } | Self::NoHolder(_)),
        }
    }

    pub(crate) async fn from_refusal(response: Response, origin: &str) -> Self {
        let status = response.status();
        let text = response.text().await.unwrap_or_default();
        let details = serde_json::from_str::<Value>(&text)
            .ok()
            .and_then(|mut body| body.get_mut("error").map(Value::take))
            .unwrap_or_default();
        let is_plain_text = !text.trim().is_empty() && !text.trim_start().starts_with('<');
        let message = match details["message"].as_str() {
            Some(message) => message.to_owned(),
            None if is_plain_text => text.trim().chars().take(500).collect(),
            None => format!("{origin} answered {status}; is it a weft server of this version?"),
        };
        Self::Refused { status: status.as_u16(), message, details }
    }
}

fn cure_for(reason: &str) -> &'static str {
    match reason.contains("certificate") {
        true => "Name the certificate of the authority that signed the server's with --tls-ca-cert.",
        false => "Check the address (--url, WEFT_URL), or start a server with `weft server`.",
    }
}

/// The innermost cause. The outer ones repeat the URL, whose path may hold a token.
pub(crate) fn root_cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let mut cause: &dyn std::error::Error = &error;
    while let Some(inner) = cause.source() {
        cause = inner;
    }
    cause.to_string()
}
